package manager

import (
	"context"
	"fmt"
	"math"
	"path"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

const (
	copiesAtOnce  = 32 // which share the syncs of the store and the drives
	entriesAtOnce = 256
)

// copier builds a snapshot's tree. One goroutine reads the source, and others
// clone its files.
type copier struct {
	m     *Manager
	who   *actor
	token uint64
	nodes *atomic.Int64

	source  meta.Reader
	top     uint64
	linked  map[uint64]uint64 // the copies of files that have several names
	cloners *errgroup.Group
}

// original is a node to copy.
type original struct {
	node
	xattrs []byte
}

// copyTree copies a directory that is to go in parent, and leaves it in the trash.
func (s *copier) copyTree(ctx context.Context, r meta.Reader, dir, parent node) error {
	s.source, s.linked = r, map[uint64]uint64{}
	o, err := s.read(dir)
	if err != nil {
		return err
	}
	err = s.m.update(ctx, itself, func(c *change) error {
		top, err := s.add(c, o, parent)
		if err != nil {
			return err
		}
		s.letGo()
		s.top = top.ID
		s.m.snapshots.building.Store(s.top, s)
		c.quietly()
		return meta.PutJSON(c, trashKey(top.ID), trash{})
	})
	if err != nil {
		return err
	}
	s.cloners, ctx = errgroup.WithContext(ctx)
	s.cloners.SetLimit(copiesAtOnce + 1)
	s.cloners.Go(func() error { return s.copyEntries(ctx, dir, s.top, "") })
	return s.cloners.Wait()
}

// letGo leaves the top directory to be emptied, if it is still in the trash. The
// number from a transaction that did not commit may be another copier's by now.
func (s *copier) letGo() { s.m.snapshots.building.CompareAndDelete(s.top, s) }

func (s *copier) read(n node) (o original, err error) {
	switch {
	case n.Mode.IsDir() && !s.who.keeps(n, proto.Read|proto.Exec), n.Mode.IsRegular() && !s.who.keeps(n, proto.Read):
		return o, errs.Permission
	case n.Xattrs:
		o.xattrs, _, err = s.source.Get(xattrsKey(n.ID))
	}
	o.node = n
	return o, err
}

func (s *copier) copyEntries(ctx context.Context, dir node, into uint64, at string) error {
	for after := ""; ; {
		children, err := childrenOf(s.source, dir.ID, after, entriesAtOnce)
		if err != nil || len(children) == 0 {
			return err
		}
		for _, child := range children {
			if child.node.Snapshot != dir.Snapshot {
				continue // or snapshots kept inside their tree would double each time
			}
			if err := s.copyEntry(ctx, child.node, slot{into, child.name}, path.Join(at, child.name)); err != nil {
				return err
			}
		}
		after = children[len(children)-1].name
	}
}

func (s *copier) copyEntry(ctx context.Context, n node, to slot, at string) error {
	named := func(err error) error {
		if err == nil {
			return nil
		}
		return fmt.Errorf("%q: %w", at, err)
	}
	if copied, seen := s.linked[n.ID]; seen {
		return named(s.m.update(ctx, itself, func(c *change) error {
			_, err := s.attach(c, to, func(node) (*node, error) {
				same, err := getNode(c, copied)
				return &same, err
			})
			return err
		}))
	}
	o, err := s.read(n)
	if err != nil {
		return named(err)
	}
	if !n.Mode.IsDir() && n.Links == 1 {
		s.cloners.Go(func() error {
			_, err := s.copyNode(ctx, o, to)
			return named(err)
		})
		return ctx.Err()
	}
	copied, err := s.copyNode(ctx, o, to)
	switch {
	case err != nil:
		return named(err)
	case n.Mode.IsDir():
		return s.copyEntries(ctx, n, copied, at)
	}
	s.linked[n.ID] = copied
	return nil
}

func (s *copier) copyNode(ctx context.Context, o original, to slot) (id uint64, err error) {
	defer s.nodes.Add(1)
	if o.Mode.IsRegular() {
		return s.copyFile(ctx, o, to)
	}
	err = s.m.update(ctx, itself, func(c *change) (err error) {
		id, err = s.attach(c, to, func(dir node) (*node, error) { return s.add(c, o, dir) })
		return err
	})
	return id, err
}

func (s *copier) copyFile(ctx context.Context, o original, to slot) (id uint64, err error) {
	if err := s.m.endSoleUse(ctx, s.who, o.ID); err != nil {
		return 0, err
	}
	data, err := s.m.storage.Attr(ctx, o.Object)
	if err != nil {
		return 0, err
	}
	// The copy's times are its node's for good, whatever the drives say of the clone.
	if written := data.Modified.UnixNano(); !data.Modified.IsZero() && written > o.Written {
		o.Modified, o.Changed = written, max(o.Changed, written)
	}
	o.Written = math.MaxInt64
	source := o.Object
	cloning := func(ctx context.Context, do func(meta.Txn) error) error {
		return s.m.storage.Clone(ctx, source, func(txn meta.Txn, clone uint64) error {
			o.Object = clone
			return do(txn)
		})
	}
	err = s.m.transact(ctx, itself, cloning, func(c *change) error {
		// The copy may hold what was written after the caller lost the right to read.
		now, err := resolve(c, s.who, proto.Ref{From: o.ID})
		if err != nil {
			return err
		}
		if !s.who.keeps(now, proto.Read) {
			return errs.Permission
		}
		id, err = s.attach(c, to, func(dir node) (*node, error) {
			n, err := s.add(c, o, dir)
			if err == nil {
				c.filled(n, lengthOf(data))
			}
			return n, err
		})
		return err
	})
	return id, err
}

// add makes the copy of a node, for a directory.
func (s *copier) add(c *change, o original, dir node) (*node, error) {
	n := o.node
	if n.Snapshot, n.Quota, n.Links = s.token, dir.Quota, 0; n.Mode.IsDir() {
		n.Links = 1
	} else if !s.who.owns(n) {
		n.Mode &^= proto.Privileges(n.Mode) // its owner could not take them back
	}
	added, err := c.add(n)
	if err == nil && n.Xattrs {
		c.Put(xattrsKey(added.ID), o.xattrs)
	}
	return added, err
}

// attach names the node that get returns, and moves nobody's times.
func (s *copier) attach(c *change, to slot, get func(dir node) (*node, error)) (uint64, error) {
	dir, err := getNode(c, to.dir)
	if err != nil {
		return 0, err
	}
	n, err := get(dir)
	if err != nil {
		return 0, err
	}
	err = c.attach(place{slot: to, parent: dir}, *n)
	c.quietly()
	return n.ID, err
}
