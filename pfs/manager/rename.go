package manager

import (
	"cmp"
	"context"
	"slices"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

var errIntoItself = errs.New(errs.Invalid, "a directory cannot be moved into itself")

func (m *Manager) rename(ctx context.Context, who *actor, request proto.MoveRequest) (struct{}, error) {
	return m.apply(ctx, who, func(c *change) error {
		from, err := locate(c, who, request.From)
		if err != nil {
			return err
		}
		to, err := locate(c, who, request.To)
		if err != nil {
			return err
		}
		if err := checkShape(c, from, to, request.Mode); err != nil || to.taken && to.node.ID == from.node.ID {
			return err
		}
		if request.Mode == proto.Exchange {
			return c.exchange(from, to)
		}
		if err := cmp.Or(who.mayDelete(from.parent, from.node), to.admits(who, from.node.Mode, proto.Replace), c.carry(from, to)); err != nil {
			return err
		}
		c.detach(from)
		return c.replace(to, from.node)
	})
}

func (c *change) exchange(a, b place) error {
	if err := cmp.Or(c.who.mayDelete(a.parent, a.node), c.who.mayDelete(b.parent, b.node), c.carry(a, b), c.carry(b, a)); err != nil {
		return err
	}
	c.detach(a)
	c.detach(b)
	return cmp.Or(c.attach(a, b.node), c.attach(b, a.node))
}

// checkShape returns an error for a rename that nobody could make.
func checkShape(r meta.Reader, from, to place, mode proto.MoveMode) error {
	switch err := from.occupied(); {
	case err != nil:
		return err
	case mode > proto.Exchange:
		return errs.New(errs.Invalid, "unknown kind of rename")
	case to.taken && mode == proto.NoReplace:
		return errs.Exist
	case to.name == "":
		return errNoEntry
	case !to.taken && mode == proto.Exchange:
		return errs.NotExist
	case from.dir == to.dir:
		return nil
	}
	if inside, err := within(r, to.dir, from.node); inside || err != nil {
		return cmp.Or(err, errIntoItself)
	}
	inside, err := within(r, from.dir, to.node)
	switch {
	case !inside:
		return err
	case mode == proto.Exchange:
		return errIntoItself
	}
	return errs.NotEmpty
}

// within reports whether dir is the node top, or lies below it.
func within(r meta.Reader, dir uint64, top node) (bool, error) {
	if !top.Mode.IsDir() {
		return false, nil
	}
	above, err := ancestry(r, dir)
	return dir == top.ID || slices.ContainsFunc(above, func(s slot) bool { return s.dir == top.ID }), err
}

// carry prepares for a node's move, which may be to another directory.
func (c *change) carry(from, to place) error {
	if err := c.cross(from.node, &from.parent, to.parent); err != nil || from.dir == to.dir {
		return err
	}
	if from.node.Mode.IsDir() && !c.who.may(from.node, proto.Write) {
		return errs.Permission // its ".." changes
	}
	before, err := gatesTo(c, from.dir)
	if err != nil {
		return err
	}
	after, err := gatesTo(c, to.dir)
	if slices.ContainsFunc(after, func(g gate) bool { return !slices.Contains(before, g) }) {
		c.narrow(from.node)
	}
	return err
}
