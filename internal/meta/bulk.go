package meta

import (
	"bytes"
	"context"
)

// Bulk gathers changes that need not be atomic into few transactions.
type Bulk struct {
	Store   Store
	changes []bulkChange
	bytes   int
}

type bulkChange struct {
	key   string
	value []byte // nil to delete
}

// Put sets a key, at the latest by the next Flush.
func (b *Bulk) Put(ctx context.Context, key string, value []byte) error {
	return b.add(ctx, bulkChange{key, append([]byte{}, value...)})
}

// Delete removes a key, at the latest by the next Flush.
func (b *Bulk) Delete(ctx context.Context, key string) error {
	return b.add(ctx, bulkChange{key: key})
}

func (b *Bulk) add(ctx context.Context, c bulkChange) error {
	size := len(c.key) + len(c.value)
	if len(b.changes) == MaxChanges || b.bytes+size > MaxChangeBytes {
		if err := b.Flush(ctx); err != nil {
			return err
		}
	}
	b.changes, b.bytes = append(b.changes, c), b.bytes+size
	return nil
}

// Flush stores the changes gathered so far.
func (b *Bulk) Flush(ctx context.Context) error {
	changes := b.changes
	b.changes, b.bytes = nil, 0
	return b.Store.Update(ctx, func(txn Txn) error {
		for _, c := range changes {
			if c.value == nil {
				txn.Delete(c.key)
			} else {
				txn.Put(c.key, c.value)
			}
		}
		return nil
	})
}

// Each calls visit with the keys under prefix, in order and outside any
// transaction. A key that exists throughout is visited once.
func Each(ctx context.Context, store Store, prefix string, visit func(key string, value []byte) error) error {
	const pageKeys, pageBytes = 1000, 4 << 20
	for from := ""; ; {
		var page []bulkChange
		err := store.View(ctx, func(r Reader) error {
			size := 0
			page = page[:0]
			return r.Scan(prefix, from, func(key string, value []byte) (bool, error) {
				page, size = append(page, bulkChange{key, bytes.Clone(value)}), size+len(value)
				return len(page) < pageKeys && size < pageBytes, nil
			})
		})
		if err != nil || len(page) == 0 {
			return err
		}
		for _, c := range page {
			if err := visit(c.key, c.value); err != nil {
				return err
			}
		}
		from = page[len(page)-1].key + "\x00"
	}
}

// Raise sets a counter of [Next] to floor, unless it is higher.
func Raise(txn Txn, key string, floor uint64) (uint64, error) {
	n, err := Next(txn, key)
	if n = max(n, floor); err == nil {
		txn.Put(key, []byte(NumberKey("", n)))
	}
	return n, err
}
