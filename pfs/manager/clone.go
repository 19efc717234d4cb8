package manager

import (
	"context"
	"errors"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// errRepeated makes the storage manager drop a clone that another attempt at
// the same call has made needless.
var errRepeated = errors.New("the call was already applied")

func (m *Manager) clone(ctx context.Context, who *actor, request proto.MoveRequest) (struct{}, error) {
	var earlier *receipt
	check := func(r meta.Reader) (to place, err error) {
		if earlier, err = findReceipt(ctx, r); err != nil {
			return to, err
		}
		if earlier != nil {
			return to, errRepeated
		}
		if to, err = locate(r, who, request.To); err != nil {
			return to, err
		}
		return to, to.admits(who, 0, request.Mode)
	}
	// Checking first spares the drives a clone that could get no name.
	var target place
	err := m.store.View(ctx, func(r meta.Reader) (err error) {
		target, err = check(r)
		return err
	})
	if err == nil {
		err = m.withNode(ctx, who, request.From, func(source node) error {
			if err := checkCloneSource(who, source); err != nil {
				return err
			}
			if err := m.endSoleUse(ctx, who, source.ID); err != nil {
				return err
			}
			length, err := m.lengthFor(ctx, target.parent, source)
			if err != nil {
				return err
			}
			var object uint64
			cloning := func(ctx context.Context, do func(meta.Txn) error) error {
				return m.storage.Clone(ctx, source.Object, func(txn meta.Txn, clone uint64) error {
					object = clone
					return do(txn)
				})
			}
			return m.transact(ctx, who, cloning, func(c *change) error {
				to, err := check(c)
				if err != nil {
					return err
				}
				return c.nameClone(ctx, source, object, length, to)
			})
		})
	}
	if errors.Is(err, errRepeated) {
		return struct{}{}, earlier.err()
	}
	if err != nil {
		_, err = m.fail(ctx, who, err)
	}
	return struct{}{}, err
}

func checkCloneSource(who *actor, source node) error {
	switch {
	case source.Mode.IsDir():
		return errs.IsDir
	case !source.Mode.IsRegular():
		return errs.New(errs.Invalid, "not a regular file")
	}
	return who.check(source, proto.Read)
}

func (c *change) nameClone(ctx context.Context, source node, object uint64, length int64, to place) error {
	// The copy may hold what was written after the caller lost the right to read.
	now, err := resolve(c, c.who, proto.Ref{From: source.ID})
	if err == nil {
		err = checkCloneSource(c.who, now)
	}
	if err != nil && (!c.who.super || !errors.Is(err, errs.NotExist)) {
		return err
	}
	file := c.newNode(to.parent, proto.Template{Mode: source.Mode.Perm()})
	file.Object, file.Label = object, source.Label
	c.succeed(&file, to)
	n, err := c.add(file)
	if err != nil {
		return err
	}
	c.filled(n, length)
	if err := c.replace(to, *n); err != nil {
		return err
	}
	return putReceipt(ctx, c, receipt{Node: n.ID, Created: true})
}
