package etcdstore

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/nasd/nasd/internal/wait"
)

// etcd keeps every value that a key ever had until it is told to compact. The
// leader marks the revision after each stretch of this much time or this many
// bytes, and has etcd forget what came before the previous mark.
const (
	stretchTime  = time.Minute
	stretchBytes = 16 << 20
)

// history is how far the leader's changes have taken etcd.
type history struct{ revision, bytes atomic.Int64 }

func (t *Term) compact() {
	var mark int64
	for marked := time.Now(); wait.For(t.life, retryPause) == nil; {
		if time.Since(marked) < stretchTime && t.history.bytes.Load() < stretchBytes {
			continue
		}
		previous := mark
		mark, marked = t.history.revision.Load(), time.Now()
		t.history.bytes.Store(0)
		if previous == 0 {
			continue
		}
		ctx, cancel := context.WithTimeout(t.life, requestTimeout)
		_, err := t.etcd.client.Compact(ctx, previous)
		cancel()
		if err != nil && !errors.Is(err, rpctypes.ErrCompacted) && t.life.Err() == nil {
			slog.Warn("cannot compact etcd's history", "error", err)
		}
	}
}
