package manager

import (
	"context"
	"time"

	"github.com/nasd/nasd/internal/meta"
)

// Restore makes a store that was loaded from a back-up fit to serve. Clients may
// hold the numbers of nodes that were made after it, so numbering goes on from
// the clock, in microseconds, which no count can have reached.
func Restore(ctx context.Context, store meta.Store, now time.Time) error {
	if err := meta.CheckFormat(ctx, store, formatKey, format); err != nil {
		return err
	}
	return store.Update(ctx, func(txn meta.Txn) error {
		_, err := meta.Raise(txn, lastNodeKey, uint64(now.UnixMicro()))
		return err
	})
}
