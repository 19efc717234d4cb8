package pebblestore

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
)

// commit is a group of updates on its way to the disk. The log is written in
// order, so once it is durable all earlier ones are.
type commit struct {
	records []record               // in order of key
	earlier atomic.Pointer[commit] // nil once this one is durable
	durable atomic.Bool
	done    chan struct{}
	err     error
}

func (c *commit) finish(err error) {
	if c.err = err; err == nil {
		c.durable.Store(true)
		c.earlier.Store(nil)
	}
	close(c.done)
}

func (c *commit) wait(ctx context.Context) error {
	select {
	case <-c.done:
		return c.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// risks reports whether a crash could undo a change, by this commit or an
// earlier one, to a key with the prefix.
func (c *commit) risks(prefix string) bool {
	for ; c != nil && !c.durable.Load(); c = c.earlier.Load() {
		at, _ := slices.BinarySearchFunc(c.records, prefix, func(r record, key string) int { return strings.Compare(r.key, key) })
		if at < len(c.records) && strings.HasPrefix(c.records[at].key, prefix) {
			return true
		}
	}
	return false
}

// view is a reader that notes whether it must wait for the disk.
type view struct {
	reader
	newest *commit // of those that it can see
	atRisk bool
}

func (v *view) Get(key string) ([]byte, bool, error) {
	v.atRisk = v.atRisk || v.newest.risks(key)
	return v.reader.Get(key)
}

func (v *view) Scan(prefix, from string, visit func(string, []byte) (bool, error)) error {
	v.atRisk = v.atRisk || v.newest.risks(prefix)
	return v.reader.Scan(prefix, from, visit)
}
