package manager

import (
	"context"
	"errors"
	"slices"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// accounting is a change's part in quotas.
type accounting struct {
	books   books
	lengths map[uint64]int64 // of files that bring data into a quota, by node
	facts   []uint64         // nodes whose move between quotas cannot be refused
}

// unmeasured ends a change that needs a file's length, which only its drives know.
type unmeasured struct{ node }

func (unmeasured) Error() string { return "the file's length is not known" }

// lengthOf is what a file counts for. Holes count, since a byte range cannot
// keep a client from filling them.
func lengthOf(data drive.Attr) int64 { return max(data.Size, data.Reserved) }

// withinQuota runs a change again when it lacks a length or room that can be had.
func (m *Manager) withinQuota(ctx context.Context, attempt func(lengths map[uint64]int64) error) error {
	var lengths map[uint64]int64
	var refusals []uint64
	for {
		err := attempt(lengths)
		if err == nil {
			return nil
		}
		if file, ok := errors.AsType[unmeasured](err); ok {
			data, err := m.storage.Attr(ctx, file.Object)
			if err != nil && !errors.Is(err, errs.NotExist) {
				return err
			}
			if lengths == nil {
				lengths = map[uint64]int64{}
			}
			lengths[file.ID] = lengthOf(data)
			continue
		}
		over, ok := errors.AsType[overQuota](err)
		first := slices.Index(refusals, over.id)
		if !ok || first >= 0 && slices.Contains(refusals[first+1:], over.id) {
			return err
		}
		if refusals == nil {
			m.escrow.tight.Add(1)
			defer m.escrow.tight.Add(-1)
		}
		refusals = append(refusals, over.id)
		if err := m.reclaim(ctx, over.id, first >= 0); err != nil {
			return err
		}
	}
}

// lengthFor returns what a copy of a file would count for in a directory.
func (m *Manager) lengthFor(ctx context.Context, dir, file node) (int64, error) {
	if dir.Quota == 0 {
		return 0, nil
	}
	data, err := m.storage.Attr(ctx, file.Object)
	return lengthOf(data), err
}

// filled notes that a file which the change makes holds data already.
func (c *change) filled(n *node, length int64) {
	if n.Quota != 0 {
		c.lengths = map[uint64]int64{n.ID: length}
	}
}

// account enters the edited nodes in the books.
func (c *change) account() error {
	for _, e := range c.edits {
		if e.before.Quota == e.after.Quota && (e.after.Quota == 0 || e.made == e.gone) {
			continue
		}
		if err := c.accountFor(e); err != nil {
			return err
		}
	}
	return c.books.close()
}

func (c *change) accountFor(e *edit) (err error) {
	var from, to uint64
	if !e.made {
		if from, err = c.books.countedIn(e.before); err != nil {
			return err
		}
	}
	if !e.gone {
		if to, err = c.books.countedIn(e.after); err != nil {
			return err
		}
	} else if from != e.before.Quota {
		own := c.books.accounts[e.before.Quota]
		own.MaxBytes, own.MaxFiles = 0, 0
	}
	what, fact := proto.Amount{Files: 1}, slices.Contains(c.facts, e.after.ID)
	if e.after.Mode.IsRegular() {
		if what.Bytes, err = c.moveCharge(e, from, to, fact); err != nil {
			return err
		}
	}
	return c.books.move(from, to, what, fact)
}

func (c *change) moveCharge(e *edit, from, to uint64, fact bool) (bytes int64, err error) {
	id := e.after.ID
	if from != 0 {
		old, found, err := meta.GetJSON[charge](c, chargeKey(id))
		if found && to == 0 {
			c.Delete(chargeKey(id))
			c.Delete(escrowKey(id))
		}
		return old.Bytes, err
	}
	length, known := c.lengths[id]
	switch {
	case !known && e.made:
		return 0, nil
	case !known && !fact:
		return 0, unmeasured{e.after}
	}
	return length, putEscrow(c, id, charge{Bytes: length, Settled: length, At: c.now, Unmeasured: true})
}

var errCrossQuota = errs.New(errs.CrossTree, "a directory or a hard link cannot cross the edge of a quota; copy it, and remove the original")

// cross prepares for a node to get a name in dir. It gives up the one in from,
// unless that is nil.
func (c *change) cross(n node, from *node, dir node) error {
	if n.Quota == dir.Quota {
		return nil
	}
	in, err := c.books.countedIn(n)
	switch {
	case err != nil || in == dir.Quota:
		return err
	case !n.Mode.IsDir() && (n.Links == 0 || n.Links == 1 && from != nil):
		c.edit(n).Quota = dir.Quota
		return nil
	case from == nil || from.Quota != dir.Quota:
		return errCrossQuota
	}
	// A recount may have yet to reach the old name, and have passed the new one.
	job, running, err := meta.GetJSON[recount](c, recountKey)
	if running && job.To == dir.Quota {
		return c.adopt(n, job)
	}
	return err
}

// rehome has a file that has lost one of its names count where another is. Its
// names can be in several trees only if it had them before the quota was set.
func (c *change) rehome(n node) error {
	if n.Quota == 0 {
		return nil
	}
	var home uint64
	for from := uint64(0); ; {
		s, found, err := nextName(c, n.ID, from)
		if err != nil {
			return err
		}
		if !found {
			break
		}
		dir, err := getNode(c, s.dir)
		if err != nil || dir.Quota == n.Quota {
			return err
		}
		home, from = dir.Quota, s.dir+1
	}
	c.edit(n).Quota, c.facts = home, append(c.facts, n.ID)
	return nil
}

// quietly undoes what the change has done to the times of nodes.
func (c *change) quietly() {
	for _, e := range c.edits {
		e.after.Changed, e.after.Modified = e.before.Changed, e.before.Modified
	}
}
