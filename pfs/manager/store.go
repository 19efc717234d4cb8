package manager

import (
	"context"

	"github.com/nasd/nasd/internal/meta"
)

// pages is [meta.Pages] for the keys alone.
func (m *Manager) pages(ctx context.Context, prefix string, visit func(keys []string) error) error {
	const pageSize = 256
	return meta.Pages(ctx, m.store, prefix, pageSize, func(page []meta.Pair) error {
		keys := make([]string, len(page))
		for i, p := range page {
			keys[i] = p.Key
		}
		return visit(keys)
	})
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
