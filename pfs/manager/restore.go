package manager

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/nasd/nasd/internal/meta"
)

// restoredKey is a mark, from a restore until the next start.
const restoredKey = "f/restored"

// Restore makes a store that was loaded from a back-up fit to serve. Clients may
// hold the numbers of nodes that were made after it, so numbering goes on from
// the clock, in microseconds, which no count can have reached. Files may have
// grown since, so those under a quota are measured again.
func Restore(ctx context.Context, store meta.Store, now time.Time) error {
	if err := meta.CheckFormat(ctx, store, formatKey, format); err != nil {
		return err
	}
	changes := meta.Bulk{Store: store}
	err := meta.Each(ctx, store, nodePrefix, func(key string, value []byte) error {
		n, err := meta.DecodeJSON[node](key, value)
		if err != nil || n.Quota == 0 || !n.Mode.IsRegular() {
			return err
		}
		return doubtCharge(ctx, &changes, meta.KeyNumber(key))
	})
	if err == nil {
		err = changes.Flush(ctx)
	}
	if err != nil {
		return err
	}
	return store.Update(ctx, func(txn meta.Txn) error {
		txn.Put(restoredKey, []byte(mark))
		_, err := meta.Raise(txn, lastNodeKey, uint64(now.UnixMicro()))
		return err
	})
}

func doubtCharge(ctx context.Context, changes *meta.Bulk, id uint64) error {
	var ch charge
	err := changes.Store.View(ctx, func(r meta.Reader) (err error) {
		ch, _, err = meta.GetJSON[charge](r, chargeKey(id))
		return err
	})
	if err != nil {
		return err
	}
	ch.Unmeasured = true
	value, err := json.Marshal(ch)
	return errors.Join(err, changes.Put(ctx, chargeKey(id), value), changes.Put(ctx, escrowKey(id), []byte(mark)))
}

// rescueUnfinished names the files and snapshots that were still being made when a back-up
// was taken. They may have been finished since, so they must not be collected.
func (m *Manager) rescueUnfinished(ctx context.Context) error {
	var restored bool
	err := m.store.View(ctx, func(r meta.Reader) (err error) {
		_, restored, err = r.Get(restoredKey)
		return err
	})
	if err != nil || !restored {
		return err
	}
	for _, prefix := range []string{unnamedPrefix, trashPrefix} {
		err := meta.Each(ctx, m.store, prefix, func(key string, value []byte) error {
			if record, err := meta.DecodeJSON[trash](key, value); err != nil || record.Removed { // both kinds have the field
				return err
			}
			err := m.update(ctx, itself, func(c *change) error {
				n, err := getNode(c, meta.KeyNumber(key))
				if err != nil {
					return err
				}
				c.Delete(key)
				return c.rescue(n)
			})
			if err != nil { // fsck finds it, and says what is in the way
				return m.deleteKey(ctx, key)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return m.deleteKey(ctx, restoredKey)
}
