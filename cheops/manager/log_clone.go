package manager

import (
	"context"
	"time"

	"github.com/nasd/nasd/cheops/internal/extent"
	"github.com/nasd/nasd/internal/meta"
)

// logClone is how far the copying of an index has come.
type logClone struct {
	object        // the copy, with the state that its source had at the start
	copied uint64 // the number of the last entry that it has
	done   bool
}

// cloneLog is Clone for a file of the log layout. It copies the index, and so
// puts the copy on the access list of each run. It asks no drive, and for a
// small index it is one transaction.
func (m *Manager) cloneLog(ctx context.Context, src uint64, link func(meta.Txn, uint64) error) error {
	release, err := m.logs.indexes.Share(ctx, src)
	if err != nil {
		return err
	}
	defer release()
	var clone logClone
	for !clone.done && err == nil {
		var next logClone
		err = m.store.Update(ctx, func(txn meta.Txn) (err error) {
			if next, err = clone.step(txn, src); err == nil && next.done {
				err = link(txn, next.id)
			}
			return err
		})
		if err == nil {
			clone = next
		}
	}
	if err != nil && clone.id != 0 {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
		defer cancel()
		_ = m.abandonClone(ctx, clone.id) // or else the next start does
	}
	return err
}

// step copies some more entries, and returns the new state.
func (c logClone) step(txn meta.Txn, src uint64) (logClone, error) {
	source, err := getLogFile(txn, src)
	if err != nil {
		return c, err
	}
	begun := c.id != 0
	if begun {
		state := *c.file
		c.file = &state
	} else {
		c.object = object{layout: source.layout, unit: source.unit, file: source.file}
		c.file.entries, c.file.stored, c.file.reserved = 0, 0, 0
		if c.id, err = meta.Next(txn, counterKey); err != nil {
			return c, err
		}
	}
	room := entriesAtOnce
	c.done = true
	err = scanEntries(txn, src, c.copied, func(e *extent.Entry, _ []byte) (bool, error) {
		if e.Number > c.file.number {
			return false, nil
		}
		if c.done = room > 0; c.done {
			putEntry(txn, &c.object, e)
			c.copied, room = e.Number, room-1
		}
		return c.done, nil
	})
	if c.unfinished = !c.done; c.unfinished && !begun {
		txn.Put(meta.NumberKey(cloningPrefix, c.id), nil)
	} else if c.done && begun {
		txn.Delete(meta.NumberKey(cloningPrefix, c.id))
	}
	if c.done && c.file.untidy != 0 {
		txn.Put(meta.NumberKey(untidyPrefix, c.id), nil)
	}
	putObject(txn, &c.object, false)
	return c, err
}
