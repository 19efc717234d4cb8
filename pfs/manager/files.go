package manager

import (
	"cmp"
	"context"
	"errors"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/pfs/internal/proto"
)

func (m *Manager) open(ctx context.Context, who *actor, request proto.OpenRequest) (reply proto.OpenReply, err error) {
	ask := m.newClaim(who, request.Access)
	ask.reopen, ask.hold, ask.writer = request.Reopen, request.Hold, request.Writer
	use := func(n node) (err error) {
		reply, err = m.grant(ctx, ask, n)
		return err
	}
	if !request.Create && !request.Unnamed {
		err = m.withNode(ctx, who, request.Ref, use)
		return reply, err
	}
	for {
		made, err := m.once(ctx, who, func(c *change) (receipt, error) { return c.createFile(request) })
		if err != nil {
			return reply, err
		}
		ask.reopen, ask.admitted = request.Reopen || made.Created, made.Created && made.fresh != nil
		if made.fresh != nil {
			err = use(*made.fresh)
		} else {
			err = m.withNode(ctx, who, proto.Ref{From: made.Node}, use)
		}
		// A repeat cannot rely on the entry of an attempt that may yet take it back.
		if owner, found := m.soles.get(made.Node); found && made.fresh != nil {
			reply.Sole = request.Sole && owner == sole{request.Writer.ID, who.session}
		}
		if reply.Created = made.Created; made.Created || made.fresh == nil || !errors.Is(err, errs.NotExist) {
			return reply, err
		}
		// The file that had the name has gone since, and left no receipt.
	}
}

// withNode calls use, outside any transaction, on the node that ref names. If
// that node vanishes under use and another has the name, it starts again, so
// that a name which is only ever replaced never seems to be missing.
func (m *Manager) withNode(ctx context.Context, who *actor, ref proto.Ref, use func(node) error) error {
	var previous node
	var useErr error
	for {
		n, err := m.view(ctx, who, ref)
		switch {
		case err != nil:
			return err
		case useErr != nil && n.ID == previous.ID:
			return useErr
		}
		if previous, useErr = n, use(n); !errors.Is(useErr, errs.NotExist) {
			return useErr
		}
	}
}

func (m *Manager) renew(ctx context.Context, who *actor, request proto.RenewRequest) (reply proto.OpenReply, err error) {
	ask := m.newClaim(who, request.Access)
	ask.reopen, ask.renewal, ask.trouble, ask.writer = true, true, request.Trouble, request.Writer
	err = m.withNode(ctx, who, proto.Ref{From: request.ID}, func(n node) (err error) {
		if !n.Mode.IsRegular() {
			return errs.New(errs.Invalid, "not a regular file")
		}
		reply, err = m.grant(ctx, ask, n)
		return err
	})
	return reply, err
}

// createFile finds or makes the file that an OpenRequest asks for.
func (c *change) createFile(request proto.OpenRequest) (receipt, error) {
	mode := proto.Replace
	if request.Exclusive {
		mode, request.Ref.Follow = proto.NoReplace, false
	}
	p, err := locate(c, c.who, request.Ref)
	if err != nil {
		return receipt{}, err
	}
	if p.taken && !request.Exclusive && !request.Unnamed {
		if p.node.Mode.IsDir() {
			return receipt{}, errs.IsDir
		}
		return receipt{Node: p.node.ID, fresh: &p.node, idle: true}, nil
	}
	if err := p.admits(c.who, 0, mode); err != nil {
		return receipt{}, err
	}
	request.Template.Mode &= proto.Permissions
	n, err := c.create(p.parent, request.Template)
	if err == nil && request.Access&proto.Write != 0 {
		alone := request.Sole && request.Writer.ID != 0 && c.beginSoleUse(n.ID, request.Writer.ID)
		err = c.putWriter(n.ID, request.Writer, writer{Sole: alone})
	}
	if err != nil {
		return receipt{}, err
	}
	if request.Unnamed {
		c.succeed(n, p)
		err = c.leaveUnnamed(*n, request.Hold)
	} else {
		// It is held before anybody can remove it, or the call could make it and yet fail.
		err = cmp.Or(c.attach(p, *n), c.m.holds.take(c.who.session, proto.Hold{Number: request.Hold, Node: n.ID}))
	}
	return receipt{Node: n.ID, Created: true, fresh: n}, err
}

// succeed gives a new file that is to replace another the other's permissions,
// and its owner and group as far as the caller may: copying over a private file
// must not publish it.
func (c *change) succeed(n *node, p place) {
	old := p.node
	if !p.taken || !old.Mode.IsRegular() {
		return
	}
	if n.Mode = old.Mode.Perm(); c.who.super {
		n.UID = old.UID
	}
	if c.who.inGroup(old.GID) {
		n.GID = old.GID
	} else if n.GID != old.GID {
		n.Mode &^= 0o070 &^ (n.Mode << 3) // another group gets no more than anyone does
	}
}
