package manager

import (
	"context"
	"slices"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
)

// allObjects visits the objects in order, with those made meanwhile.
func (m *Manager) allObjects(ctx context.Context, visit func(*object) error) error {
	return m.pages(ctx, objectPrefix, func(page []entry) error {
		for _, e := range page {
			o, err := decodeObject(meta.KeyNumber(e.key), e.value)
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
	return m.pages(ctx, prefix, func(page []entry) error {
		for _, e := range page {
			o, err := m.loadObject(ctx, meta.KeyNumber(e.key))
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

// entry is a key with a copy of its value.
type entry struct {
	key   string
	value []byte
}

// pageSize bounds the entries that are read in one transaction.
const pageSize = 1000

// pages calls visit with the entries under prefix, in order and outside any
// transaction. An entry that exists throughout is visited once.
func (m *Manager) pages(ctx context.Context, prefix string, visit func([]entry) error) error {
	for from := ""; ; {
		var page []entry
		err := m.store.View(ctx, func(r meta.Reader) error {
			page = page[:0]
			return r.Scan(prefix, from, func(key string, value []byte) (bool, error) {
				page = append(page, entry{key, append([]byte(nil), value...)})
				return len(page) < pageSize, nil
			})
		})
		if err != nil || len(page) == 0 {
			return err
		}
		from = page[len(page)-1].key + "\x00"
		if err := visit(page); err != nil {
			return err
		}
	}
}
