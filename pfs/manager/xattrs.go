package manager

import (
	"bytes"
	"context"
	"io/fs"
	"slices"
	"strings"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// The namespaces of extended attributes. The others ask a file system to enforce
// something, which this one would not.
const (
	userXattrs    = "user."
	trustedXattrs = "trusted."
)

// xattr is an extended attribute. A node's are one record, in order of name.
type xattr struct {
	Name  []byte `json:"name"`
	Value []byte `json:"value"`
}

func getXattrs(r meta.Reader, n node) (all []xattr, err error) {
	if n.Xattrs {
		all, _, err = meta.GetJSON[[]xattr](r, xattrsKey(n.ID))
	}
	return all, err
}

func findXattr(all []xattr, name string) (int, bool) {
	return slices.BinarySearchFunc(all, []byte(name), func(x xattr, name []byte) int { return bytes.Compare(x.Name, name) })
}

// mayUseXattr returns an error unless the actor may read, or write, the attribute.
func (a *actor) mayUseXattr(n node, name string, access proto.Access) error {
	var hidden error = errs.NoAttribute
	if access == proto.Write {
		hidden = errs.NotPermitted
	}
	trusted := strings.HasPrefix(name, trustedXattrs)
	switch {
	case name == "" || len(name) > proto.MaxName:
		return errs.New(errs.OutOfRange, "the name of an extended attribute has 1 to %d bytes", proto.MaxName)
	case !trusted && !strings.HasPrefix(name, userXattrs):
		return errs.New(errs.Unsupported, "the name of an extended attribute starts with %q", userXattrs)
	case name == userXattrs || name == trustedXattrs || strings.ContainsRune(name, 0):
		return errs.New(errs.Invalid, "%q cannot name an extended attribute", name)
	case trusted && a.super:
		return nil
	case trusted, !n.Mode.IsRegular() && !n.Mode.IsDir():
		return hidden
	case access == proto.Write && n.Mode.IsDir() && n.Mode&fs.ModeSticky != 0 && !a.owns(n):
		return errNotOwner
	}
	return a.check(n, access)
}

// xattrsFor returns a node's extended attributes, if the actor may use that one.
func xattrsFor(r meta.Reader, who *actor, request proto.XattrRequest, access proto.Access) (n node, all []xattr, err error) {
	if n, err = resolve(r, who, request.Ref); err == nil {
		err = who.mayUseXattr(n, request.Name, access)
	}
	if err == nil {
		all, err = getXattrs(r, n)
	}
	return n, all, err
}

func (m *Manager) getXattr(ctx context.Context, who *actor, request proto.XattrRequest) (value []byte, err error) {
	err = m.store.View(ctx, func(r meta.Reader) error {
		_, all, err := xattrsFor(r, who, request, proto.Read)
		if err != nil {
			return err
		}
		at, found := findXattr(all, request.Name)
		if !found {
			return errs.NoAttribute
		}
		value = all[at].Value
		return nil
	})
	return value, err
}

func (m *Manager) listXattrs(ctx context.Context, who *actor, ref proto.Ref) (names []string, err error) {
	err = m.store.View(ctx, func(r meta.Reader) error {
		n, err := resolve(r, who, ref)
		if err != nil {
			return err
		}
		all, err := getXattrs(r, n)
		names = nil
		for _, x := range all {
			if who.super || bytes.HasPrefix(x.Name, []byte(userXattrs)) {
				names = append(names, string(x.Name))
			}
		}
		return err
	})
	return names, err
}

func (m *Manager) setXattr(ctx context.Context, who *actor, request proto.XattrRequest) (struct{}, error) {
	return m.apply(ctx, who, func(c *change) error {
		n, all, err := xattrsFor(c, who, request, proto.Write)
		if err != nil {
			return err
		}
		switch at, found := findXattr(all, request.Name); {
		case request.Mode > proto.XattrRemove:
			return errs.New(errs.Invalid, "unknown way to set an extended attribute")
		case found && request.Mode == proto.XattrCreate:
			return errs.Exist
		case found && request.Mode == proto.XattrRemove:
			all = slices.Delete(all, at, at+1)
		case found:
			all[at].Value = request.Value
		case request.Mode == proto.XattrReplace || request.Mode == proto.XattrRemove:
			return errs.NoAttribute
		default:
			all = slices.Insert(all, at, xattr{[]byte(request.Name), request.Value})
		}
		return c.putXattrs(n, all)
	})
}

func (c *change) putXattrs(n node, all []xattr) error {
	size := 0
	for _, x := range all {
		size += len(x.Name) + 1 + len(x.Value)
	}
	if size > proto.MaxXattrs {
		return errs.New(errs.NoSpace, "a file's extended attributes may have %d bytes in all", proto.MaxXattrs)
	}
	if c.edit(n).Xattrs = len(all) > 0; len(all) == 0 {
		c.Delete(xattrsKey(n.ID))
		return nil
	}
	return meta.PutJSON(c, xattrsKey(n.ID), all)
}
