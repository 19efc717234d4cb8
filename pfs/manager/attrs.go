package manager

import (
	"cmp"
	"context"
	"io/fs"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/pfs/internal/proto"
)

var errNotOwner = errs.New(errs.NotPermitted, "operation not permitted: only the owner may")

func (m *Manager) set(ctx context.Context, who *actor, request proto.SetRequest) (proto.Node, error) {
	// A time that is set must win over the writes so far, and lose to later ones.
	// Drives stamp writes by their own clocks, so it is stored with their latest stamp.
	var written time.Time
	var stamped uint64
	if request.Change.Fields&(proto.SetModified|proto.SetModifiedNow) != 0 {
		err := m.withNode(ctx, who, request.Ref, func(n node) error {
			if !n.Mode.IsRegular() {
				return nil
			}
			if err := m.endSoleUse(ctx, who, n.ID); err != nil {
				return err
			}
			data, err := m.storage.Attr(ctx, n.Object)
			written, stamped = data.Modified, n.ID
			return err
		})
		if err != nil {
			_, err = m.fail(ctx, who, err)
			return proto.Node{}, err
		}
	}
	return m.applyTo(ctx, who, func(c *change) (*node, error) {
		old, err := resolve(c, who, request.Ref)
		if err != nil {
			return nil, err
		}
		n, to := c.edit(old), request.Change
		if n.ID == stamped && !written.IsZero() {
			n.Written = written.UnixNano()
		}
		if err := cmp.Or(c.setOwner(old, n, to), c.setMode(old, n, to), c.setTimes(old, n, to), c.setOurs(old, n, to)); err != nil {
			return nil, err
		}
		if narrows(old, *n) {
			c.narrow(old)
		}
		return n, nil
	})
}

// narrows reports whether a change can have made a capability undeserved.
func narrows(old, n node) bool {
	taken := old.Mode &^ n.Mode
	if n.UID != old.UID || n.GID != old.GID {
		return true
	}
	if n.Mode.IsDir() {
		return taken&searchBits != 0
	}
	return taken&0o077 != 0 || proto.Privileges(n.Mode)&^proto.Privileges(old.Mode) != 0
}

func (c *change) setOwner(old node, n *node, to proto.Change) error {
	if to.Fields&proto.SetUID != 0 {
		if !c.who.super && (c.who.UID != old.UID || to.UID != old.UID) {
			return errs.New(errs.NotPermitted, "operation not permitted: only the superuser gives files away")
		}
		if n.UID = to.UID; n.UID != old.UID && n.Mode.IsRegular() {
			c.dispossess(old)
		}
	}
	if to.Fields&proto.SetGID != 0 {
		if !c.who.owns(old) || to.GID != old.GID && !c.who.inGroup(to.GID) {
			return errs.New(errs.NotPermitted, "operation not permitted: only the owner changes the group, and to one of their own")
		}
		n.GID = to.GID
	}
	if to.Fields&(proto.SetUID|proto.SetGID) != 0 && !n.Mode.IsDir() {
		if n.Mode &^= proto.Privileges(n.Mode); !c.who.inGroup(old.GID) {
			n.Mode &^= fs.ModeSetgid
		}
	}
	return nil
}

func (c *change) setMode(old node, n *node, to proto.Change) error {
	if to.Fields&proto.SetMode == 0 {
		return nil
	}
	mode := old.Mode&^proto.Permissions | to.Mode&proto.Permissions
	// This is how a kernel clears the bits when another than the owner writes.
	disarms := mode != old.Mode && mode == old.Mode&^proto.Privileges(old.Mode) && old.Mode.IsRegular() && c.who.may(old, proto.Write)
	switch {
	case old.Mode.Type() == fs.ModeSymlink:
		return errs.New(errs.Unsupported, "a symbolic link has no mode of its own")
	case !c.who.owns(old) && !disarms:
		return errNotOwner
	case !c.who.inGroup(n.GID):
		mode &^= fs.ModeSetgid
	}
	n.Mode = mode
	return nil
}

func (c *change) setTimes(old node, n *node, to proto.Change) error {
	switch {
	case to.Fields&(proto.SetAccessed|proto.SetModified) != 0 && !c.who.owns(old):
		return errNotOwner
	case to.Fields&(proto.SetAccessedNow|proto.SetModifiedNow) != 0 && !c.who.keeps(old, proto.Write):
		return errs.Permission
	}
	if to.Fields&proto.SetAccessedNow != 0 {
		n.Accessed = new(c.now)
	} else if to.Fields&proto.SetAccessed != 0 {
		n.Accessed = new(nanoseconds(to.Accessed))
	}
	if to.Fields&proto.SetModifiedNow != 0 {
		n.Modified = c.now
	} else if to.Fields&proto.SetModified != 0 {
		n.Modified = nanoseconds(to.Modified)
	}
	return nil
}

// setOurs sets the attributes that POSIX does not have.
func (c *change) setOurs(old node, n *node, to proto.Change) error {
	if to.Fields&proto.SetLabel != 0 {
		if !c.who.keeps(old, proto.Write) {
			return errs.Permission
		}
		if err := proto.CheckLabel(to.Label); err != nil {
			return err
		}
		n.Label = to.Label
	}
	if to.Fields&proto.SetStriping == 0 {
		return nil
	}
	if !c.who.owns(old) {
		return errNotOwner
	}
	return c.m.setStriping(n, to.Striping)
}
