package manager

import (
	"cmp"
	"context"
	"io/fs"
	"strings"

	"github.com/nasd/nasd/cheops"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/pfs/internal/proto"
)

func (m *Manager) makeNode(ctx context.Context, who *actor, request proto.MakeRequest) (proto.Node, error) {
	return m.applyTo(ctx, who, func(c *change) (*node, error) {
		p, err := locate(c, who, request.Ref)
		if err == nil {
			err = p.admits(who, request.Template.Mode, proto.NoReplace)
		}
		if err != nil {
			return nil, err
		}
		n, err := c.create(p.parent, request.Template)
		if err != nil {
			return nil, err
		}
		return n, c.attach(p, *n)
	})
}

// create adds a node that is meant for a directory, and has no name yet.
func (c *change) create(dir node, t proto.Template) (_ *node, err error) {
	n := c.newNode(dir, t)
	switch t.Mode.Type() {
	case 0:
		n.Object, err = c.createObject(inherit(t.Striping, dir))
	case fs.ModeDir:
		n.Links = 1 // its own "."
		n.Mode |= dir.Mode & fs.ModeSetgid
		if n.Layout, n.Unit = dir.Layout, dir.Unit; t.Striping != (proto.Striping{}) {
			err = c.m.setStriping(&n, inherit(t.Striping, dir))
		}
	case fs.ModeSymlink:
		n.Mode, n.Target, err = fs.ModeSymlink|fs.ModePerm, []byte(t.Target), checkTarget(t.Target)
	case fs.ModeNamedPipe, fs.ModeSocket:
	case fs.ModeDevice, fs.ModeDevice | fs.ModeCharDevice:
		if n.Device = t.Device; !c.who.super {
			err = errs.New(errs.NotPermitted, "operation not permitted: only the superuser makes devices")
		}
	default:
		err = errs.New(errs.Invalid, "%v is no type of file", t.Mode.Type())
	}
	if err != nil {
		return nil, err
	}
	return c.add(n)
}

// newNode gives a node its owner, group, mode and times.
func (c *change) newNode(dir node, t proto.Template) node {
	n := node{
		Mode: t.Mode & (fs.ModeType | proto.Permissions), UID: c.who.UID, GID: c.who.GID,
		Created: c.now, Changed: c.now, Modified: c.now, Quota: dir.Quota,
	}
	if dir.Mode&fs.ModeSetgid != 0 {
		if n.GID = dir.GID; !c.who.inGroup(n.GID) {
			n.Mode &^= proto.Privileges(n.Mode) & fs.ModeSetgid
		}
	}
	if !t.Accessed.IsZero() {
		n.Accessed = new(nanoseconds(t.Accessed))
	}
	if !t.Modified.IsZero() {
		n.Modified = nanoseconds(t.Modified)
	}
	return n
}

func (c *change) createObject(s proto.Striping) (uint64, error) {
	layout, err := cheops.ParseLayout(s.Layout)
	if err != nil {
		return 0, err
	}
	return c.m.storage.Create(c, layout, s.Unit)
}

func checkTarget(target string) error {
	switch {
	case target == "":
		return errs.New(errs.NotExist, "a symbolic link needs a target")
	case len(target) >= proto.MaxPath:
		return errs.New(errs.NameTooLong, "the target is longer than %d bytes", proto.MaxPath-1)
	case strings.ContainsRune(target, 0):
		return errs.New(errs.Invalid, "a target cannot hold a NUL")
	}
	return nil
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
