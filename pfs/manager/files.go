package manager

import (
	"context"
	"errors"

	"github.com/nasd/nasd/cheops"
	"github.com/nasd/nasd/internal/capability"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

func rights(write bool) capability.Rights {
	if write {
		return capability.Read | capability.Run | capability.Write
	}
	return capability.Read | capability.Run
}

func (m *Manager) open(ctx context.Context, request proto.OpenRequest) (reply proto.OpenReply, err error) {
	ref := request.Ref
	if request.Create || request.Unnamed {
		made, err := m.once(ctx, func(txn meta.Txn) (receipt, error) { return m.create(txn, request) })
		if err != nil {
			return reply, err
		}
		ref, reply.Created, reply.Lease = proto.Ref{From: made.Node}, made.Created, m.lease
	}
	err = m.withNode(ctx, ref, func(n node) (err error) {
		if reply.Node = n.public(); n.Mode.IsRegular() {
			reply.Map, err = m.storage.Grant(ctx, n.Object, rights(request.Write))
		}
		return err
	})
	return reply, err
}

// withNode calls use, outside any transaction, on the node that ref names. If
// that node vanishes under use and another has the name, it starts again, so
// that a name which is only ever replaced never seems to be missing.
func (m *Manager) withNode(ctx context.Context, ref proto.Ref, use func(node) error) error {
	var previous node
	var useErr error
	for {
		var n node
		err := m.store.View(ctx, func(r meta.Reader) (err error) {
			n, err = resolve(r, ref)
			return err
		})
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

func (m *Manager) renew(ctx context.Context, request proto.RenewRequest) (granted cheops.Map, err error) {
	err = m.withNode(ctx, proto.Ref{From: request.ID}, func(n node) (err error) {
		if !n.Mode.IsRegular() {
			return errs.IsDir
		}
		granted, err = m.storage.Renew(ctx, n.Object, rights(request.Write), request.Trouble)
		return err
	})
	return granted, err
}

// create finds or makes the file that an OpenRequest asks for.
func (m *Manager) create(txn meta.Txn, request proto.OpenRequest) (receipt, error) {
	if request.Ref.Path == "" {
		return receipt{}, errs.IsDir
	}
	p, err := locate(txn, request.Ref)
	if err != nil {
		return receipt{}, err
	}
	if err := p.admits(0, request.Exclusive); err != nil {
		return receipt{}, err
	}
	striping := inherit(request.Template.Striping, p.parent)
	layout, err := cheops.ParseLayout(striping.Layout)
	if err != nil || p.taken && !request.Unnamed {
		return receipt{Node: p.entry.Node}, err
	}
	object, err := m.storage.Create(txn, layout, striping.Unit)
	if err != nil {
		return receipt{}, err
	}
	file, err := newFile(txn, object, request.Template)
	if err != nil {
		return receipt{}, err
	}
	if request.Unnamed {
		txn.Put(unnamedKey(file.ID), []byte("{}"))
		err = putNode(txn, file)
	} else {
		err = attach(txn, p.slot, file)
	}
	return receipt{Node: file.ID, Created: true}, err
}

// newFile numbers a node for an object. The caller stores it.
func newFile(txn meta.Txn, object uint64, t proto.Template) (file node, err error) {
	file = newNode(0, t)
	file.Object = object
	if file.ID, err = meta.Next(txn, lastNodeKey); err != nil {
		return file, err
	}
	return file, meta.PutJSON(txn, ownerKey(object), file.ID)
}

// errRepeated makes the storage manager drop a clone that another attempt at
// the same call has made needless.
var errRepeated = errors.New("the call was already applied")

func (m *Manager) clone(ctx context.Context, request proto.MoveRequest) (struct{}, error) {
	var earlier *receipt
	check := func(r meta.Reader) (to place, err error) {
		if earlier, err = findReceipt(ctx, r); err != nil {
			return to, err
		}
		if earlier != nil {
			return to, errRepeated
		}
		if to, err = locate(r, request.To); err != nil {
			return to, err
		}
		return to, to.admits(0, request.Exclusive)
	}
	// Checking first spares the drives a clone that could get no name.
	err := m.store.View(ctx, func(r meta.Reader) error {
		_, err := check(r)
		return err
	})
	if err == nil {
		err = m.withNode(ctx, request.From, func(source node) error {
			if !source.Mode.IsRegular() {
				return errs.IsDir
			}
			return m.storage.Clone(ctx, source.Object, func(txn meta.Txn, object uint64) error {
				to, err := check(txn)
				if err != nil {
					return err
				}
				return m.nameClone(ctx, txn, request, source, object, to)
			})
		})
	}
	if errors.Is(err, errRepeated) {
		return struct{}{}, earlier.err()
	}
	if err != nil {
		_, err = m.fail(ctx, err)
	}
	return struct{}{}, err
}

func (m *Manager) nameClone(ctx context.Context, txn meta.Txn, request proto.MoveRequest, source node, object uint64, to place) error {
	request.Template.Perm = source.Mode.Perm()
	file, err := newFile(txn, object, request.Template)
	if err != nil {
		return err
	}
	file.Label = source.Label
	if err := m.replace(txn, to, file, request.Exclusive); err != nil {
		return err
	}
	return putReceipt(ctx, txn, receipt{Node: file.ID, Created: true})
}
