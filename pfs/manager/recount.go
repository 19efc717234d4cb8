package manager

import (
	"context"
	"errors"

	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// recount is the work of moving a tree's nodes from one quota to another, after
// one was set or removed. It goes from the top down, in small transactions, and
// its queue of directories is stored. One runs at a time.
type recount struct {
	From uint64 `json:"from"`
	To   uint64 `json:"to"`
}

// recountsPerChange keeps within meta.MaxChanges.
const recountsPerChange = 24

var errRecounting = errors.New("another tree is being counted")

// adopt does a recount's work on one node, unless that is done.
func (c *change) adopt(n node, job recount) error {
	in, err := c.books.countedIn(n)
	if err != nil || in != job.From {
		return err
	}
	if in != n.Quota { // its own quota moves whole
		own := c.books.accounts[n.Quota]
		own.Parent = job.To
		return c.books.move(job.From, job.To, proto.Amount{Bytes: own.Bytes, Files: own.Files + 1}, true)
	}
	c.edit(n).Quota, c.facts = job.To, append(c.facts, n.ID)
	if n.Mode.IsDir() {
		c.Put(meta.NumberKey(pendingPrefix, n.ID), nil)
	}
	return nil
}

// recount finishes the recount, if there is one, and measures the files that it
// has brought under a quota.
func (m *Manager) recount(ctx context.Context) error {
	if err := m.recounting.Acquire(ctx, 1); err != nil {
		return err
	}
	defer m.recounting.Release(1)
	for {
		var running, pending bool
		err := m.update(ctx, itself, func(c *change) error {
			job, found, err := meta.GetJSON[recount](c, recountKey)
			if running = found; running {
				pending, err = c.recountSome(job)
			}
			return err
		})
		if err != nil || !running {
			return err
		}
		if !pending {
			break
		}
	}
	if _, err := m.settleAll(ctx, func(e escrowed) bool { return e.charge.Unmeasured }); err != nil {
		return err
	}
	return m.deleteKey(ctx, recountKey)
}

// recountSome reports whether it found anything to do.
func (c *change) recountSome(job recount) (pending bool, err error) {
	var key, after string
	err = c.Scan(pendingPrefix, "", func(first string, value []byte) (bool, error) {
		key, after = first, string(value)
		return false, nil
	})
	if err != nil || key == "" {
		return false, err
	}
	children, err := childrenOf(c, meta.KeyNumber(key), after, recountsPerChange)
	if err != nil {
		return false, err
	}
	if len(children) < recountsPerChange {
		c.Delete(key)
	} else {
		c.Put(key, []byte(children[len(children)-1].name))
	}
	for _, child := range children {
		if err := c.adopt(child.node, job); err != nil {
			return false, err
		}
	}
	c.quietly()
	return true, nil
}
