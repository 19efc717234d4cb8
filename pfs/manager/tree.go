package manager

import (
	"context"
	"io/fs"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// Where a call is wrong in several ways, the checks come in Linux's order.

// admits returns an error unless the actor may put a node of that type in the place.
func (p place) admits(who *actor, kind fs.FileMode, mode proto.MoveMode) error {
	switch {
	case !p.taken:
		return who.mayCreate(p.parent)
	case mode != proto.Replace:
		return errs.Exist
	case p.name == "" && !kind.IsDir():
		return errs.IsDir
	case p.name == "":
		return errNoEntry
	}
	return p.yields(who, kind.IsDir())
}

// yields returns an error unless the actor may free the place, and it holds a
// directory or else something else, as dir says.
func (p place) yields(who *actor, dir bool) error {
	switch err := who.mayDelete(p.parent, p.node); {
	case err != nil:
		return err
	case p.node.Mode.IsDir() && !dir:
		return errs.IsDir
	case !p.node.Mode.IsDir() && dir:
		return errs.NotDir
	}
	return nil
}

// vacate frees a place if it is taken. A node goes with its last name, unless it
// is a file that somebody holds.
func (c *change) vacate(p place) error {
	if !p.taken {
		return nil
	}
	n := p.node
	if n.Mode.IsDir() {
		if err := c.Scan(entriesPrefix(n.ID), "", func(string, []byte) (bool, error) { return false, errs.NotEmpty }); err != nil {
			return err
		}
	}
	c.detach(p)
	switch {
	case !n.Mode.IsDir() && c.edit(n).Links > 0:
		c.narrow(n) // its other names may be harder to reach
		return c.rehome(n)
	case n.Mode.IsRegular() && !c.condemn(n):
		gates, err := gatesTo(c, p.dir)
		if err != nil {
			return err
		}
		return meta.PutJSON(c, unnamedKey(n.ID), unnamed{Removed: true, Gates: gates})
	}
	return c.destroy(n)
}

// replace attaches a node to a place, instead of whatever is there.
func (c *change) replace(p place, n node) error {
	if err := c.vacate(p); err != nil {
		return err
	}
	return c.attach(p, n)
}

func (m *Manager) remove(ctx context.Context, who *actor, request proto.RemoveRequest) (struct{}, error) {
	return m.apply(ctx, who, func(c *change) error {
		p, err := locate(c, who, request.Ref)
		if err != nil {
			return err
		}
		if err := p.occupied(); err != nil {
			return err
		}
		dir := request.Only == proto.RemoveDir || request.Only == proto.RemoveAny && p.node.Mode.IsDir()
		if err := p.yields(who, dir); err != nil {
			return err
		}
		return c.vacate(p)
	})
}

func (m *Manager) link(ctx context.Context, who *actor, request proto.MoveRequest) (proto.Node, error) {
	return m.applyTo(ctx, who, func(c *change) (*node, error) {
		n, err := resolve(c, who, request.From)
		if err != nil {
			return nil, err
		}
		to, err := locate(c, who, request.To)
		if err == nil {
			err = to.admits(who, n.Mode, request.Mode)
		}
		switch {
		case err != nil:
			return nil, err
		case n.Mode.IsDir():
			return nil, errs.New(errs.NotPermitted, "operation not permitted: a directory has only one name")
		case to.taken && to.node.ID == n.ID:
			return &n, nil
		case n.Links >= proto.MaxLinks:
			return nil, errs.New(errs.TooManyLinks, "a file may have %d names", proto.MaxLinks)
		case n.Links == 0:
			if err := c.christen(n); err != nil {
				return nil, err
			}
		}
		if err := c.cross(n, nil, to.parent); err != nil {
			return nil, err
		}
		return c.edit(n), c.replace(to, n)
	})
}
