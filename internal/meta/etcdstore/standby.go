package etcdstore

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/internal/wait"
)

// loadPage is large because etcd counts all the keys that are left for each page.
const loadPage = 10000

// follower is a copy of the store that etcd's events keep up to date. It is
// loaded while they are already arriving, so that compaction cannot overtake a
// slow load, and is exact once it has applied those up to the end of the load.
type follower struct {
	*Etcd
	tree     *tree
	events   clientv3.WatchChan
	leader   record
	revision int64 // of the leader's key, which every change moves; zero if there is none
}

// follow returns a follower that lasts as long as ctx.
func (e *Etcd) follow(ctx context.Context) (*follower, error) {
	f := &follower{Etcd: e, tree: newTree(), leader: record{Resigned: true}}
	reply, err := e.get(ctx, e.leaderKey())
	if err != nil {
		return nil, err
	}
	if len(reply.Kvs) > 0 {
		if err := f.noteLeader(reply.Kvs[0].Value, reply.Kvs[0].ModRevision); err != nil {
			return nil, err
		}
	}
	f.events = e.client.Watch(clientv3.WithRequireLeader(ctx), e.prefix, clientv3.WithPrefix(), clientv3.WithRev(reply.Header.Revision+1))
	end := clientv3.WithRange(clientv3.GetPrefixRangeEnd(e.dataPrefix()))
	for from, more := e.dataPrefix(), true; more; more = reply.More {
		if reply, err = e.get(ctx, from, end, clientv3.WithLimit(loadPage)); err != nil {
			return nil, err
		}
		for _, kv := range reply.Kvs {
			f.tree.ReplaceOrInsert(string(kv.Key[len(e.dataPrefix()):]), kv.Value)
		}
		if n := len(reply.Kvs); n > 0 {
			from = string(reply.Kvs[n-1].Key) + "\x00"
		}
	}
	return f, nil
}

func (f *follower) noteLeader(value []byte, revision int64) (err error) {
	if f.leader, err = decodeRecord(value); err != nil {
		return fmt.Errorf("%v: %w", f.Etcd, err)
	}
	f.revision = revision
	return nil
}

// await applies events until the leader's key moves, and reports whether it did
// so within patience.
func (f *follower) await(patience time.Duration) (moved bool, err error) {
	timer := time.NewTimer(patience)
	defer timer.Stop()
	for before := f.revision; f.revision == before; {
		select {
		case <-timer.C:
			return false, nil
		case batch, open := <-f.events:
			if !open || batch.Err() != nil {
				return false, f.unavailable(cmp.Or(batch.Err(), errors.New("its events stopped")))
			}
			if err := f.apply(batch.Events); err != nil {
				return false, err
			}
		}
	}
	return true, nil
}

func (f *follower) apply(events []*clientv3.Event) error {
	for _, event := range events {
		key, isData := strings.CutPrefix(string(event.Kv.Key), f.dataPrefix())
		switch deleted := event.Type == clientv3.EventTypeDelete; {
		case isData && deleted:
			f.tree.Delete(key)
		case isData:
			f.tree.ReplaceOrInsert(key, event.Kv.Value)
		case key != f.leaderKey():
		case deleted: // not by the leader, which may still be answering
			f.revision = 0
		default:
			if err := f.noteLeader(event.Kv.Value, event.Kv.ModRevision); err != nil {
				return err
			}
		}
	}
	return nil
}

// Lead stands by until the caller leads, and outlasts failures of etcd. It
// calls led with the address of a leader whenever it hears from one. The Term
// outlives ctx.
func (e *Etcd) Lead(ctx context.Context, addr string, led func(leader string)) (*Term, error) {
	for {
		term, err := e.standBy(ctx, addr, led)
		switch {
		case err == nil:
			return term, nil
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case !errors.Is(err, errs.Unavailable):
			return nil, err
		}
		slog.Warn("cannot follow the leader, and will try again", "error", err)
		if wait.For(ctx, e.lease/3) != nil {
			return nil, context.Cause(ctx)
		}
	}
}

func (e *Etcd) standBy(ctx context.Context, addr string, led func(string)) (*Term, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	f, err := e.follow(ctx)
	if err != nil {
		return nil, err
	}
	for outbid := false; ; {
		if outbid || !f.leader.Resigned {
			patience := f.leader.Lease
			if outbid { // so an event is on its way
				patience = requestTimeout
			}
			moved, err := f.await(patience)
			switch {
			case err != nil:
				return nil, err
			case moved:
				if outbid = false; !f.leader.Resigned && f.revision != 0 {
					led(f.leader.Addr)
				}
				continue
			case outbid:
				return nil, e.unavailable(errors.New("its events are late"))
			}
		}
		if term, err := f.bid(ctx, addr); term != nil || err != nil {
			return term, err
		}
		outbid = true
	}
}

// bid returns nil if the leader's key has moved. Otherwise nothing has changed
// since the last event, so the follower's tree is the store.
func (f *follower) bid(ctx context.Context, addr string) (*Term, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	mine, sent := record{Format: format, Addr: addr, Term: rand.Text(), Lease: f.lease}, uptime()
	unmoved := clientv3.Compare(clientv3.ModRevision(f.leaderKey()), "=", f.revision)
	reply, err := f.client.Txn(ctx).If(unmoved).Then(clientv3.OpPut(f.leaderKey(), mine.encode())).Commit()
	if err != nil {
		return nil, f.unavailable(err) // if it took effect, it is waited out like any silent leader
	}
	if !reply.Succeeded {
		return nil, nil
	}
	return newTerm(f.Etcd, f.tree, mine, sent), nil
}

// Snapshot returns the store as it was at some moment of the call. It needs no
// leader, and disturbs none.
func (e *Etcd) Snapshot(ctx context.Context) (meta.Reader, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	f, err := e.follow(ctx)
	if err != nil {
		return nil, err
	}
	reply, err := e.get(ctx, e.leaderKey())
	if err != nil {
		return nil, err
	}
	for len(reply.Kvs) > 0 && f.revision < reply.Kvs[0].ModRevision {
		if moved, err := f.await(requestTimeout); err != nil {
			return nil, err
		} else if !moved {
			return nil, e.unavailable(errors.New("its events are late"))
		}
	}
	return reader{f.tree}, nil
}
