package manager

import (
	"context"
	"errors"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/callback"
)

// change is one run of a transaction that changes the tree. It is the only way
// to do so, and so knows all that was touched.
//
// Entries are written at once. Nodes are edited in memory and written by finish,
// so until then the store shows them as they were.
type change struct {
	meta.Txn
	m   *Manager
	who *actor
	now int64

	edits   []*edit
	entries []entryEdit
	// The data of files that the actor's client alone, or others too, may now write.
	ownWrites, sharedWrites []callback.Subject

	narrowed  []uint64 // nodes at or below which somebody may have lost a permission
	condemned []uint64 // see holds.condemn
	undo      []func() // take back what it did in memory, if it is not known to have committed

	accounting
	thawed bool // it may take a snapshot's name away
}

// edit is what a change does to one node.
type edit struct {
	before, after node
	made, gone    bool // before, or after, is of a node that does not exist
}

// entryEdit is what a change leaves in one slot. Of several for a slot, the last counts.
type entryEdit struct {
	slot
	entry entry
	gone  bool
}

// transaction runs its function as [meta.Store.Update] does.
type transaction func(context.Context, func(meta.Txn) error) error

// transact makes a change in the transaction that run provides. It returns once
// the capabilities of those who lost a permission by it are revoked.
func (m *Manager) transact(ctx context.Context, who *actor, run transaction, do func(*change) error) error {
	var c *change
	err := m.withinQuota(ctx, func(lengths map[uint64]int64) (err error) {
		measured := func(c *change) error {
			c.books.txn, c.lengths = c, lengths
			return do(c)
		}
		c, err = m.guarded(ctx, who, func(fence func(*change) error) (*change, error) {
			return m.attempt(ctx, who, run, measured, fence)
		})
		return err
	})
	if c == nil {
		return err
	}
	if err != nil {
		m.loans.doubt(c.narrowed) // it may have been committed all the same
		return err
	}
	return m.recall(ctx, c.narrowed)
}

// attempt runs one transaction, and returns the last change that it tried, if any.
func (m *Manager) attempt(ctx context.Context, who *actor, run transaction, do, fence func(*change) error) (c *change, err error) {
	err = run(ctx, func(txn meta.Txn) error {
		if c != nil {
			c.end(false)
		}
		c = &change{Txn: txn, m: m, who: who, now: time.Now().UnixNano()}
		if err := do(c); err != nil {
			return err
		}
		if err := c.finish(); err != nil {
			return err
		}
		return fence(c)
	})
	if c != nil {
		c.end(err == nil)
	}
	return c, err
}

func (c *change) end(committed bool) {
	c.m.holds.pardon(c.condemned)
	if !committed {
		for _, undo := range c.undo {
			undo()
		}
	}
}

// update is transact in a transaction of its own.
func (m *Manager) update(ctx context.Context, who *actor, do func(*change) error) error {
	return m.transact(ctx, who, m.store.Update, do)
}

// finish judges and writes the edited nodes.
func (c *change) finish() error {
	if err := c.checkReadOnly(); err != nil {
		return err
	}
	if err := c.account(); err != nil {
		return err
	}
	for _, e := range c.edits {
		if e.gone {
			c.Delete(nodeKey(e.after.ID))
		} else if err := putNode(c, e.after); err != nil {
			return err
		}
	}
	return nil
}

func (c *change) editOf(n node) *edit {
	for _, e := range c.edits {
		if e.after.ID == n.ID {
			return e
		}
	}
	e := &edit{before: n, after: n}
	e.after.Changed, e.after.Version = c.now, n.Version+1
	c.edits = append(c.edits, e)
	return e
}

// edit returns the change's one copy of a node that it has read, to be changed
// in place. The node's ctime moves.
func (c *change) edit(n node) *node { return &c.editOf(n).after }

// add numbers a new node, and returns it as edit does.
func (c *change) add(n node) (_ *node, err error) {
	if n.ID, err = meta.Next(c, lastNodeKey); err != nil {
		return nil, err
	}
	e := c.editOf(n)
	e.made = true
	if n.Mode.IsRegular() {
		err = meta.PutJSON(c, ownerKey(n.Object), n.ID)
	}
	return &e.after, err
}

// destroy removes a node that has no name, and its data.
func (c *change) destroy(n node) error {
	c.editOf(n).gone = true
	if n.Xattrs {
		c.Delete(xattrsKey(n.ID))
	}
	if !n.Mode.IsRegular() {
		return nil
	}
	c.Delete(ownerKey(n.Object))
	if err := c.m.storage.Remove(c, n.Object); !errors.Is(err, errs.NotExist) {
		return err
	}
	return nil // a damaged file must not be there for ever
}

// attach puts a node in a place that is free, or that this change has freed.
func (c *change) attach(p place, n node) error {
	e := entry{Node: n.ID, Type: n.Mode.Type()}
	c.entries = append(c.entries, entryEdit{slot: p.slot, entry: e})
	c.relink(p.parent, n, +1)
	c.Put(p.backlinkKey(n.ID), []byte(mark))
	return meta.PutJSON(c, p.key(), e)
}

// detach frees a place.
func (c *change) detach(p place) {
	c.entries = append(c.entries, entryEdit{slot: p.slot, gone: true})
	c.relink(p.parent, p.node, -1)
	c.Delete(p.backlinkKey(p.node.ID))
	c.Delete(p.key())
}

// relink records in a directory and in a node that an entry came or went.
func (c *change) relink(dir, n node, by int32) {
	parent := c.edit(dir)
	parent.Modified = c.now
	if c.edit(n).Links += uint32(by); n.Mode.IsDir() {
		parent.Links += uint32(by)
	}
}

// narrow notes that somebody may have lost a permission on a node, or on what
// lies below it.
func (c *change) narrow(n node) {
	if n.Mode.IsRegular() || n.Mode.IsDir() {
		c.narrowed = append(c.narrowed, n.ID)
	}
}
