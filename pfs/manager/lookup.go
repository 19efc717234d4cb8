package manager

import (
	"context"
	"path"
	"slices"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// view returns the node that ref names, in a transaction of its own.
func (m *Manager) view(ctx context.Context, who *actor, ref proto.Ref) (n node, err error) {
	err = m.store.View(ctx, func(r meta.Reader) (err error) {
		n, err = observe(r, who, ref)
		return err
	})
	return n, err
}

func (m *Manager) lookup(ctx context.Context, who *actor, request proto.LookupRequest) (proto.Node, error) {
	n, err := m.view(ctx, who, request.Ref)
	if err != nil {
		return proto.Node{}, err
	}
	return n.public(who), who.check(n, request.Access)
}

// parent answers with a name that the actor could have found by listing.
func (m *Manager) parent(ctx context.Context, who *actor, id uint64) (ref proto.Ref, err error) {
	err = m.store.View(ctx, func(r meta.Reader) error {
		n, err := resolve(r, who, proto.Ref{From: id})
		if err != nil || id == proto.Root {
			return err
		}
		s, found, err := nextName(r, n.ID, 0)
		if err != nil {
			return err
		}
		if !found {
			return errs.NotExist
		}
		dir, err := resolve(r, who, proto.Ref{From: s.dir})
		if ref = (proto.Ref{From: s.dir}); who.operator || who.may(dir, proto.Read) {
			ref.Path = s.name
		}
		return err
	})
	return ref, err
}

// pathOf returns one of a node's paths, or "" if it has none.
func pathOf(r meta.Reader, id uint64) (string, error) {
	slots, err := ancestry(r, id)
	if len(slots) == 0 && id != proto.Root {
		return "", err
	}
	names := []string{"/"}
	for _, s := range slices.Backward(slots) {
		names = append(names, s.name)
	}
	return path.Join(names...), nil
}

// pathOfObject lets the storage manager name the file that an object belongs to.
func (m *Manager) pathOfObject(ctx context.Context, object uint64) (name string, ok bool) {
	err := m.store.View(ctx, func(r meta.Reader) error {
		id, found, err := meta.GetJSON[uint64](r, ownerKey(object))
		if found {
			name, err = pathOf(r, id)
		}
		return err
	})
	return name, err == nil && name != ""
}
