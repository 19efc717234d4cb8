package manager

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// unnamed is the record of a file that lives only while it is held. It has lost
// its last name, or else it has yet to get its first and is its owner's alone.
type unnamed struct {
	Removed bool   `json:"removed,omitempty"`
	Gates   []gate `json:"gates,omitempty"` // that stood before its last name
}

// collectsPerChange keeps within meta.MaxChanges.
const collectsPerChange = 5

// leaveUnnamed keeps a new file without a name, under the caller's hold.
func (c *change) leaveUnnamed(n node, hold uint64) error {
	if hold == 0 {
		return errs.New(errs.Invalid, "a file with no name must be held")
	}
	c.Put(unnamedKey(n.ID), []byte(mark))
	return c.m.holds.takeNew(c.who.session, proto.Hold{Number: hold, Node: n.ID})
}

// christen prepares an unnamed file for its first name.
func (c *change) christen(n node) error {
	record, found, err := meta.GetJSON[unnamed](c, unnamedKey(n.ID))
	if err == nil && (!found || record.Removed) {
		return errs.NotExist
	}
	c.Delete(unnamedKey(n.ID))
	return err
}

// condemn reports whether the change may destroy a file that has no name.
func (c *change) condemn(n node) bool {
	free := c.m.holds.condemn(n.ID)
	if free {
		c.condemned = append(c.condemned, n.ID)
	}
	return free
}

// hear takes in a client's news of its holds.
func (m *Manager) hear(ctx context.Context, who *actor, held []proto.Hold, released []uint64) error {
	if len(held) > 0 {
		if err := m.adopt(ctx, who, m.holds.unknown(who.session, held)); err != nil {
			return err
		}
	}
	if len(released) > 0 {
		m.release(ctx, who.session, released)
	}
	return nil
}

// adopt takes the holds that the manager has not seen opened. A user can hold
// only a file that they can reach.
func (m *Manager) adopt(ctx context.Context, who *actor, held []proto.Hold) error {
	for _, hold := range held {
		var err error
		if !who.operator {
			_, err = m.view(ctx, who, proto.Ref{From: hold.Node})
		}
		if err == nil {
			err = m.holds.take(who.session, hold)
		}
		if err != nil && !errors.Is(err, errs.NotExist) && !errors.Is(err, errs.Permission) {
			return err
		}
	}
	return nil
}

func (m *Manager) release(ctx context.Context, session string, numbers []uint64) {
	if err := m.collect(ctx, m.holds.release(session, numbers)); err != nil && ctx.Err() == nil {
		slog.Warn("file manager: removing a closed file failed, and will be tried again", "error", err)
	}
}

func (m *Manager) keep(ctx context.Context, who *actor, report proto.Report) (time.Duration, error) {
	if err := m.hear(ctx, who, report.Held, nil); err != nil {
		return 0, err
	}
	over, stored := m.holds.reported(who.session, report)
	var err error
	if holding := len(report.Held) > 0; holding != stored {
		err = m.store.Update(ctx, func(txn meta.Txn) error {
			if holding {
				txn.Put(sessionPrefix+who.session, []byte(mark))
			} else {
				txn.Delete(sessionPrefix + who.session)
			}
			txn.OnCommit(func() { m.holds.setStored(who.session, holding) })
			return nil
		})
	}
	m.release(ctx, who.session, over)
	return m.lease, err
}

// collect destroys those of the files that are unnamed and not held.
func (m *Manager) collect(ctx context.Context, files []uint64) error {
	for batch := range slices.Chunk(files, collectsPerChange) {
		err := m.update(ctx, itself, func(c *change) error {
			for _, id := range batch {
				if err := c.collect(id); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *change) collect(id uint64) error {
	if _, found, err := c.Get(unnamedKey(id)); !found {
		return err
	}
	n, err := getNode(c, id)
	if err != nil || !c.condemn(n) {
		return err
	}
	c.Delete(unnamedKey(id))
	return c.destroy(n)
}

// sweepUnnamed is one tick: it ends leases, and collects what dead clients and
// earlier managers have left.
func (m *Manager) sweepUnnamed(ctx context.Context) error {
	ended, sweep := m.holds.tick()
	for _, id := range ended {
		if err := m.deleteKey(ctx, sessionPrefix+id); err != nil {
			return err
		}
	}
	if err := m.collect(ctx, m.holds.release("", nil)); err != nil || !sweep {
		return err
	}
	return m.pages(ctx, unnamedPrefix, func(keys []string) error {
		files := make([]uint64, len(keys))
		for i, key := range keys {
			files[i] = meta.KeyNumber(key)
		}
		return m.collect(ctx, files)
	})
}
