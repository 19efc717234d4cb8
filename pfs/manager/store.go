package manager

import (
	"context"

	"github.com/nasd/nasd/internal/meta"
)

// pages calls visit with the keys under prefix, in order and outside any
// transaction. A key that exists throughout is visited once.
func (m *Manager) pages(ctx context.Context, prefix string, visit func(keys []string) error) error {
	const pageSize = 256
	for from := ""; ; {
		var keys []string
		err := m.store.View(ctx, func(r meta.Reader) error {
			keys = keys[:0]
			return r.Scan(prefix, from, func(key string, _ []byte) (bool, error) {
				keys = append(keys, key)
				return len(keys) < pageSize, nil
			})
		})
		if err != nil || len(keys) == 0 {
			return err
		}
		from = keys[len(keys)-1] + "\x00"
		if err := visit(keys); err != nil {
			return err
		}
	}
}

func (m *Manager) deleteKey(ctx context.Context, key string) error {
	return m.store.Update(ctx, func(txn meta.Txn) error {
		txn.Delete(key)
		return nil
	})
}

// deleteKeys deletes the keys with a prefix that sort before end, in as many
// transactions as it takes.
func (m *Manager) deleteKeys(ctx context.Context, prefix, end string) error {
	for from, more := "", true; more; {
		var last string
		err := m.store.Update(ctx, func(txn meta.Txn) error {
			room := meta.MaxChanges
			more = false
			return txn.Scan(prefix, from, func(key string, _ []byte) (bool, error) {
				if key >= end {
					return false, nil
				}
				txn.Delete(key)
				room--
				last, more = key, room == 0
				return !more, nil
			})
		})
		if err != nil {
			return err
		}
		from = last
	}
	return nil
}
