package manager

import (
	"cmp"
	"context"
	"io/fs"
	"slices"
	"time"

	"github.com/nasd/nasd/cheops"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// attach puts a node in a free slot, and stores it with one more link.
func attach(txn meta.Txn, s slot, n node) error {
	txn.Put(s.backlinkKey(n.ID), []byte("{}"))
	if err := meta.PutJSON(txn, s.key(), entry{Node: n.ID, Type: n.Mode.Type()}); err != nil {
		return err
	}
	return relink(txn, s.dir, &n, +1)
}

// detach frees a slot, and stores the node that was in it with one link less.
func detach(txn meta.Txn, p place) (node, error) {
	n, err := getNode(txn, p.entry.Node)
	if err != nil {
		return n, err
	}
	txn.Delete(p.key())
	txn.Delete(p.backlinkKey(n.ID))
	err = relink(txn, p.dir, &n, -1)
	return n, err
}

// relink records in a node and in a directory that an entry came or went.
func relink(txn meta.Txn, dir uint64, n *node, change int32) error {
	parent, err := getNode(txn, dir)
	if err != nil {
		return err
	}
	now := time.Now().UnixNano()
	parent.Modified, parent.Changed, n.Changed = now, now, now
	n.Links += uint32(change)
	if n.Mode.IsDir() {
		parent.Links += uint32(change)
	}
	if err := putNode(txn, parent); err != nil {
		return err
	}
	return putNode(txn, *n)
}

// unlink frees a slot, and destroys its node if that was the last name.
func (m *Manager) unlink(txn meta.Txn, p place) error {
	if p.entry.Type.IsDir() {
		err := txn.Scan(entriesPrefix(p.entry.Node), "", func(string, []byte) (bool, error) { return false, errs.NotEmpty })
		if err != nil {
			return err
		}
	}
	n, err := detach(txn, p)
	if err != nil || n.Links > 0 && !n.Mode.IsDir() {
		return err
	}
	return m.destroy(txn, n)
}

func (m *Manager) destroy(txn meta.Txn, n node) error {
	txn.Delete(nodeKey(n.ID))
	if !n.Mode.IsRegular() {
		return nil
	}
	txn.Delete(ownerKey(n.Object))
	return m.storage.Remove(txn, n.Object)
}

// admits returns an error unless a node of the given mode may take the slot.
func (p place) admits(mode fs.FileMode, exclusive bool) error {
	switch {
	case !p.taken:
		return nil
	case exclusive:
		return errs.Exist
	case p.entry.Type.IsDir() && !mode.IsDir():
		return errs.IsDir
	case !p.entry.Type.IsDir() && mode.IsDir():
		return errs.NotDir
	}
	return nil
}

// vacate frees a slot for a node of the given mode.
func (m *Manager) vacate(txn meta.Txn, p place, mode fs.FileMode, exclusive bool) error {
	if err := p.admits(mode, exclusive); err != nil || !p.taken {
		return err
	}
	return m.unlink(txn, p)
}

// replace attaches a node to a slot, in place of whatever is there.
func (m *Manager) replace(txn meta.Txn, p place, n node, exclusive bool) error {
	if err := m.vacate(txn, p, n.Mode, exclusive); err != nil {
		return err
	}
	return attach(txn, p.slot, n)
}

func (m *Manager) mkdir(ctx context.Context, request proto.MkdirRequest) (struct{}, error) {
	return m.apply(ctx, func(txn meta.Txn) error {
		if request.Ref.Path == "" {
			return errs.Exist
		}
		p, err := locate(txn, request.Ref)
		if err != nil {
			return err
		}
		dir := newNode(fs.ModeDir, request.Template)
		dir.Links = 1 // its own "."
		if asked := request.Template.Striping; asked == (proto.Striping{}) {
			dir.Layout, dir.Unit = p.parent.Layout, p.parent.Unit
		} else if err := m.setStriping(&dir, inherit(asked, p.parent)); err != nil {
			return err
		}
		if dir.ID, err = meta.Next(txn, lastNodeKey); err != nil {
			return err
		}
		return m.replace(txn, p, dir, true)
	})
}

func inherit(asked proto.Striping, parent node) proto.Striping {
	return proto.Striping{Layout: cmp.Or(asked.Layout, parent.Layout), Unit: cmp.Or(asked.Unit, parent.Unit)}
}

// setStriping sets what a directory passes on, if the cluster can provide it.
func (m *Manager) setStriping(dir *node, s proto.Striping) error {
	if !dir.Mode.IsDir() {
		return errs.New(errs.NotDir, "a file keeps the layout it was made with; copy it to get another")
	}
	layout, err := cheops.ParseLayout(s.Layout)
	if err != nil {
		return err
	}
	dir.Layout, dir.Unit = layout.String(), s.Unit
	return m.storage.CheckLayout(layout, s.Unit)
}

func (m *Manager) remove(ctx context.Context, ref proto.Ref) (struct{}, error) {
	return m.apply(ctx, func(txn meta.Txn) error {
		p, err := locateTaken(txn, ref)
		if err != nil {
			return err
		}
		return m.unlink(txn, p)
	})
}

func (m *Manager) rename(ctx context.Context, request proto.MoveRequest) (struct{}, error) {
	return m.apply(ctx, func(txn meta.Txn) error {
		from, err := locateTaken(txn, request.From)
		if err != nil {
			return err
		}
		to, err := locate(txn, request.To)
		if err != nil {
			return err
		}
		if to.taken && to.entry.Node == from.entry.Node && !request.Exclusive {
			return nil
		}
		if err := checkOutside(txn, to.dir, from.entry); err != nil {
			return err
		}
		// The target goes first: it is not empty if the source is in it.
		if err := m.vacate(txn, to, from.entry.Type, request.Exclusive); err != nil {
			return err
		}
		n, err := detach(txn, from)
		if err != nil {
			return err
		}
		return attach(txn, to.slot, n)
	})
}

// checkOutside returns an error if dir is the moved directory or lies below it.
func checkOutside(r meta.Reader, dir uint64, moved entry) error {
	if !moved.Type.IsDir() {
		return nil
	}
	above, err := ancestry(r, dir)
	if dir == moved.Node || slices.ContainsFunc(above, func(s slot) bool { return s.dir == moved.Node }) {
		return errs.New(errs.Invalid, "a directory cannot be moved into itself")
	}
	return err
}

func (m *Manager) change(ctx context.Context, request proto.ChangeRequest) (struct{}, error) {
	return m.apply(ctx, func(txn meta.Txn) error {
		n, err := resolve(txn, request.Ref)
		if err == nil && request.SetStriping {
			err = m.setStriping(&n, request.Striping)
		}
		if err == nil && request.SetLabel {
			n.Label, err = request.Label, proto.CheckLabel(request.Label)
		}
		if err != nil {
			return err
		}
		n.Changed = time.Now().UnixNano()
		return putNode(txn, n)
	})
}
