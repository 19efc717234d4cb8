package etcdstore

import (
	"context"
	"fmt"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/internal/wait"
)

// By default etcd takes a request of 1.5 MiB, and 128 operations in a
// transaction, of which one that is nested may use what its parent leaves. A
// batch of meta.MaxChangeBytes, with a prefix on each key, is within both.
const (
	nestedOperations = 64
	batchChanges     = 16 * nestedOperations
)

const (
	heartbeatsPerLease = 6
	// patience is how long a leader tries to reach etcd before it ends its term.
	patience = 20 * time.Second
)

// batch is the updates that go to etcd in one transaction.
type batch struct {
	values map[string][]byte // nil to delete; etcd takes only one change of a key
	bytes  int
	stored chan struct{} // closed once etcd has them
}

func (t *Term) enqueue(draft *txn) *batch {
	t.queueing.Lock()
	defer t.queueing.Unlock()
	var b *batch
	if len(t.queue) > 0 {
		b = t.queue[len(t.queue)-1]
	}
	if b == nil || len(b.values)+len(draft.changes) > batchChanges || b.bytes+draft.bytes > meta.MaxChangeBytes {
		b = &batch{values: map[string][]byte{}, stored: make(chan struct{})}
		t.queue = append(t.queue, b)
	}
	b.bytes += draft.bytes
	for _, c := range draft.changes {
		b.values[c.key] = c.value
	}
	select {
	case t.queued <- struct{}{}:
	default:
	}
	return b
}

func (t *Term) dequeue() *batch {
	t.queueing.Lock()
	defer t.queueing.Unlock()
	if len(t.queue) == 0 {
		return nil
	}
	b := t.queue[0]
	t.queue = slices.Delete(t.queue, 0, 1)
	return b
}

// send stores the batches in order, and heartbeats while there are none. It
// returns why the term is over.
func (t *Term) send() error {
	for {
		b := t.dequeue()
		if b == nil {
			select {
			case <-t.queued:
				continue
			case <-t.life.Done():
				return nil
			case <-time.After(t.etcd.lease / heartbeatsPerLease):
				b = &batch{stored: make(chan struct{})}
			}
		}
		if err := t.commit(t.operations(b)); err != nil {
			return err
		}
		t.history.bytes.Add(int64(b.bytes))
		b.values = nil
		close(b.stored)
	}
}

func (t *Term) operations(b *batch) (nested []clientv3.Op) {
	prefix, all := t.etcd.dataPrefix(), make([]clientv3.Op, 0, len(b.values))
	for key, value := range b.values {
		if value == nil {
			all = append(all, clientv3.OpDelete(prefix+key))
		} else {
			all = append(all, clientv3.OpPut(prefix+key, string(value)))
		}
	}
	for some := range slices.Chunk(all, nestedOperations) {
		nested = append(nested, clientv3.OpTxn(nil, some, nil))
	}
	return nested
}

// commit repeats a transaction until its outcome is known. No error of etcd's
// says that it was not applied, not even one for lack of space.
func (t *Term) commit(operations []clientv3.Op) error {
	next := t.record
	next.Count++
	sent := uptime()
	for timeout := t.etcd.lease / 3; ; timeout = min(2*timeout, DefaultLease) {
		ctx, cancel := context.WithTimeout(t.life, timeout)
		leads, err := t.attempt(ctx, next, operations)
		cancel()
		switch {
		case leads:
			t.record = next
			t.renew(sent)
			return nil
		case err == nil:
			return errs.New(errs.Unavailable, "another manager has taken over")
		case uptime()-sent > patience || wait.For(t.life, retryPause) != nil:
			return fmt.Errorf("this manager no longer leads: %w", t.etcd.unavailable(err))
		}
	}
}

// attempt reports whether etcd holds the record next, by this attempt or an
// earlier one.
func (t *Term) attempt(ctx context.Context, next record, operations []clientv3.Op) (bool, error) {
	key, value := t.etcd.leaderKey(), next.encode()
	reply, err := t.etcd.client.Txn(ctx).
		If(clientv3.Compare(clientv3.Value(key), "=", t.record.encode())).
		Then(append(slices.Clip(operations), clientv3.OpPut(key, value))...).
		Else(clientv3.OpGet(key)).Commit()
	if err != nil {
		return false, err
	}
	t.history.revision.Store(reply.Header.Revision)
	if reply.Succeeded {
		return true, nil
	}
	present := reply.Responses[0].GetResponseRange().GetKvs()
	return len(present) == 1 && string(present[0].Value) == value, nil
}
