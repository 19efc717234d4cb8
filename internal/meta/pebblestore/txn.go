package pebblestore

import (
	"bytes"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
)

type reader struct{ source pebble.Reader }

func (r reader) Get(key string) ([]byte, bool, error) {
	value, closer, err := r.source.Get([]byte(key))
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, false, nil
	}
	if err != nil {
		return nil, false, diskError(err)
	}
	defer closer.Close()
	return bytes.Clone(value), true, nil
}

func (r reader) Scan(prefix, from string, visit func(string, []byte) (bool, error)) error {
	start, end := []byte(max(prefix, from)), prefixEnd(prefix)
	if end != nil && bytes.Compare(start, end) >= 0 {
		return nil
	}
	if len(start) == 0 {
		start = nil // Pebble's checks under -race index into a bound that is not nil
	}
	iter, err := r.source.NewIter(&pebble.IterOptions{LowerBound: start, UpperBound: end})
	if err != nil {
		return diskError(err)
	}
	defer iter.Close()
	for valid := iter.First(); valid; valid = iter.Next() {
		value, err := iter.ValueAndErr()
		if err != nil {
			return diskError(err)
		}
		if more, err := visit(string(iter.Key()), value); err != nil || !more {
			return err
		}
	}
	return diskError(iter.Error())
}

// prefixEnd returns the least key above all that start with prefix, or nil if
// there is none.
func prefixEnd(prefix string) []byte {
	end := []byte(prefix)
	for i := len(end) - 1; i >= 0; i-- {
		if end[i]++; end[i] != 0 {
			return end[:i+1]
		}
	}
	return nil
}

type txn struct {
	reader
	batch          *pebble.Batch
	changes, bytes int
	err            error // of the first change that failed
	onCommit       []func()
}

func newTxn(db *pebble.DB) *txn {
	batch := db.NewIndexedBatch()
	return &txn{reader: reader{batch}, batch: batch}
}

func (t *txn) Put(key string, value []byte) {
	if t.admit(len(key) + len(value)) {
		t.err = t.batch.Set([]byte(key), value, nil)
	}
}

func (t *txn) Delete(key string) {
	if t.admit(len(key)) {
		t.err = t.batch.Delete([]byte(key), nil)
	}
}

func (t *txn) admit(size int) bool {
	t.changes++
	t.bytes += size
	if t.err == nil && (t.changes > meta.MaxChanges || t.bytes > meta.MaxChangeBytes) {
		t.err = errs.New(errs.Limit, "a metadata transaction may make %d changes of %d bytes in all", meta.MaxChanges, meta.MaxChangeBytes)
	}
	return t.err == nil
}

func (t *txn) OnCommit(f func()) { t.onCommit = append(t.onCommit, f) }
