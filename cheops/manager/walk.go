package manager

import (
	"context"
	"slices"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
)

// allObjects visits the objects in order, with those made meanwhile.
func (m *Manager) allObjects(ctx context.Context, visit func(*object) error) error {
	return m.pages(ctx, objectPrefix, func(page []meta.Pair) error {
		for _, e := range page {
			o, err := decodeObject(meta.KeyNumber(e.Key), e.Value)
			if err == nil {
				err = visit(o)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// indexed visits the objects that have a key under prefix.
func (m *Manager) indexed(ctx context.Context, prefix string, visit func(*object) error) error {
	return m.pages(ctx, prefix, func(page []meta.Pair) error {
		for _, e := range page {
			o, err := m.loadObject(ctx, meta.KeyNumber(e.Key))
			if err == nil {
				err = visit(o)
			}
			if err != nil && errs.KindOf(err) != errs.NotExist {
				return err
			}
		}
		return nil
	})
}

// suspects visits, in order, at least the objects that are not whole or that
// should move. While all drives are well, it reads no others.
func (m *Manager) suspects(ctx context.Context, visit func(*object) error) error {
	if slices.ContainsFunc(m.drives(), (*member).troubled) {
		return m.allObjects(ctx, visit)
	}
	return m.indexed(ctx, hurtPrefix, visit)
}

// troubled reports whether objects may have to leave the drive, or lack it.
func (d *member) troubled() bool {
	record := d.record()
	return record.Phase == removed || record.Phase == joined && (record.Draining || !d.up())
}

// pageSize bounds the keys that are read in one transaction.
const pageSize = 1000

func (m *Manager) pages(ctx context.Context, prefix string, visit func([]meta.Pair) error) error {
	return meta.Pages(ctx, m.store, prefix, pageSize, visit)
}
