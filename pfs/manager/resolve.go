package manager

import (
	"context"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// place is a slot as a transaction found it.
type place struct {
	slot
	parent node
	taken  bool
	entry  entry
}

func checkPath(p string) error {
	if len(p) > proto.MaxPath {
		return errs.New(errs.Limit, "the path is longer than %d bytes", proto.MaxPath)
	}
	for name := range strings.SplitSeq(p, "/") {
		switch {
		case len(name) > proto.MaxName:
			return errs.New(errs.Limit, "a name is longer than %d bytes", proto.MaxName)
		case name == "" || name == "." || name == ".." || strings.ContainsRune(name, 0):
			return errs.New(errs.Invalid, "%q cannot be a name", name)
		}
	}
	return nil
}

// locate finds the slot that ref ends in. The directories before it must exist.
func locate(r meta.Reader, ref proto.Ref) (p place, err error) {
	if ref.Path == "" {
		return p, errs.New(errs.Invalid, "the root directory cannot be moved, replaced or removed")
	}
	if err := checkPath(ref.Path); err != nil {
		return p, err
	}
	p.taken, p.entry = true, entry{Node: ref.From, Type: fs.ModeDir}
	for name := range strings.SplitSeq(ref.Path, "/") {
		switch {
		case !p.taken:
			return p, errs.NotExist
		case !p.entry.Type.IsDir():
			return p, errs.NotDir
		}
		p.slot = slot{p.entry.Node, name}
		if p.entry, p.taken, err = meta.GetJSON[entry](r, p.key()); err != nil {
			return p, err
		}
	}
	if p.parent, err = getNode(r, p.dir); err == nil && !p.parent.Mode.IsDir() {
		err = errs.NotDir
	}
	return p, err
}

// locateTaken is locate for a slot that must hold something.
func locateTaken(r meta.Reader, ref proto.Ref) (place, error) {
	p, err := locate(r, ref)
	if err == nil && !p.taken {
		err = errs.NotExist
	}
	return p, err
}

// resolve returns the node that ref names.
func resolve(r meta.Reader, ref proto.Ref) (node, error) {
	if ref.Path == "" {
		return getNode(r, ref.From)
	}
	p, err := locateTaken(r, ref)
	if err != nil {
		return node{}, err
	}
	return getNode(r, p.entry.Node)
}

// ancestry returns the slots that lead from a node up to the root, its own
// first. Of several names it follows the first; an unnamed file has none.
func ancestry(r meta.Reader, id uint64) ([]slot, error) {
	var slots []slot
	for id != proto.Root {
		prefix, before := backlinksPrefix(id), len(slots)
		err := r.Scan(prefix, "", func(key string, _ []byte) (bool, error) {
			end := len(prefix) + 8
			id = meta.KeyNumber(key[:end])
			slots = append(slots, slot{id, key[end:]})
			return false, nil
		})
		if err != nil || len(slots) == before {
			return nil, err
		}
	}
	return slots, nil
}

// pathOfObject lets the storage manager name the file that an object belongs to.
func (m *Manager) pathOfObject(ctx context.Context, object uint64) (name string, ok bool) {
	var slots []slot
	err := m.store.View(ctx, func(r meta.Reader) error {
		id, found, err := meta.GetJSON[uint64](r, ownerKey(object))
		if found {
			slots, err = ancestry(r, id)
		}
		return err
	})
	if err != nil || len(slots) == 0 {
		return "", false
	}
	names := []string{"/"}
	for _, s := range slices.Backward(slots) {
		names = append(names, s.name)
	}
	return path.Join(names...), true
}

func (m *Manager) list(ctx context.Context, request proto.ListRequest) (reply proto.ListReply, err error) {
	err = m.store.View(ctx, func(r meta.Reader) error {
		dir, err := resolve(r, request.Dir)
		if err != nil {
			return err
		}
		if !dir.Mode.IsDir() {
			return errs.NotDir
		}
		reply = proto.ListReply{Dir: dir.ID}
		prefix := entriesPrefix(dir.ID)
		return r.Scan(prefix, prefix+request.After+"\x00", func(key string, value []byte) (bool, error) {
			if reply.More = len(reply.Entries) == proto.MaxPage; reply.More {
				return false, nil
			}
			e, err := meta.DecodeJSON[entry](key, value)
			reply.Entries = append(reply.Entries, proto.Entry{Name: key[len(prefix):], ID: e.Node, Type: e.Type})
			return true, err
		})
	})
	return reply, err
}
