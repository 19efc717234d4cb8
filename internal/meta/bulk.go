package meta

import "context"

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

// Raise sets a counter of [Next] to floor, unless it is higher.
func Raise(txn Txn, key string, floor uint64) (uint64, error) {
	n, err := Next(txn, key)
	if n = max(n, floor); err == nil {
		txn.Put(key, []byte(NumberKey("", n)))
	}
	return n, err
}
