package manager

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/cheops"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/internal/stride"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// The manager sees no writes. It charges a file for as much as the byte range of
// its capabilities allows, before it hands them out, and the drives do the rest.
// To settle, it revokes them and asks the drives for the length, so it takes no
// client's word. All the writers of a file share one escrow.
const (
	// A writer gets more than it asks, so that it asks seldom: as much again, within
	// these bounds, and no more than a part of what is left.
	leastSlack = 1 << 20
	mostSlack  = 1 << 30
	slackShare = 8

	settlePause    = time.Second
	idleTime       = 2 * time.Second // that a closed file stays in escrow, in case it is opened again
	settlersAtOnce = 64
)

type escrow struct {
	// arrivals counts the files that were settled on coming under a quota. A grant
	// that overlaps one may be for that file, and looks again.
	arrivals atomic.Uint64
	tight    atomic.Int64 // calls that are short of room; nobody gets slack meanwhile

	mu     sync.Mutex
	locked map[uint64]chan struct{} // files whose charge is being changed
}

func (e *escrow) lock(ctx context.Context, id uint64) (unlock func(), err error) {
	for {
		e.mu.Lock()
		released, taken := e.locked[id]
		if !taken {
			if e.locked == nil {
				e.locked = map[uint64]chan struct{}{}
			}
			released = make(chan struct{})
			e.locked[id] = released
		}
		e.mu.Unlock()
		if !taken {
			return func() {
				e.mu.Lock()
				defer e.mu.Unlock()
				delete(e.locked, id)
				close(released)
			}, nil
		}
		select {
		case <-released:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func putEscrow(txn meta.Txn, id uint64, ch charge) error {
	txn.Put(escrowKey(id), []byte(mark))
	return meta.PutJSON(txn, chargeKey(id), ch)
}

// confine holds new capabilities to write within the file's quota. They were
// made first, so any settling that misses their escrow has revoked them.
func (m *Manager) confine(ctx context.Context, ask claim, n node, granted cheops.Map) (cheops.Map, error) {
	if n.Quota == 0 && ask.arrivals == m.escrow.arrivals.Load() {
		return granted, nil
	}
	if ask.trouble.Need > stride.MaxOffset {
		return cheops.Map{}, errs.New(errs.Limit, "a file may have %d bytes", int64(stride.MaxOffset))
	}
	var limit int64
	err := m.withinQuota(ctx, func(map[uint64]int64) error {
		unlock, err := m.escrow.lock(ctx, n.ID)
		if err != nil {
			return err
		}
		defer unlock()
		for {
			err := m.store.Update(ctx, func(txn meta.Txn) (err error) {
				if n, err = getNode(txn, n.ID); err == nil && n.Quota != 0 {
					limit, err = m.borrow(txn, n, ask)
				}
				return err
			})
			if _, guessed := errors.AsType[unmeasured](err); !guessed {
				return err
			}
			if err := m.settleLocked(ctx, n.ID); err != nil {
				return err
			}
		}
	})
	switch {
	case err != nil:
		return cheops.Map{}, err
	case n.Quota == 0:
		return granted, nil
	}
	return m.storage.Confine(granted, limit)
}

// borrow puts a file in escrow for what a claim needs, and returns its charge.
func (m *Manager) borrow(txn meta.Txn, n node, ask claim) (int64, error) {
	ch, _, err := meta.GetJSON[charge](txn, chargeKey(n.ID))
	if err != nil {
		return 0, err
	}
	if ch.Unmeasured {
		return 0, unmeasured{n}
	}
	b := books{txn: txn}
	room, err := b.room(n.Quota)
	if err != nil {
		return 0, err
	}
	var more, slack int64
	if need := ask.trouble.Need; need > ch.Bytes {
		more, slack = need-ch.Bytes, min(max(need, leastSlack), mostSlack)
	} else if !ask.renewal && ch.Bytes == ch.Settled {
		slack = leastSlack // which saves a small file a second call
	}
	if m.escrow.tight.Load() == 0 && room > more {
		more += min(slack, (room-more)/slackShare)
	}
	if err := errors.Join(b.add(n.Quota, proto.Amount{Bytes: more}, false), b.close()); err != nil {
		return 0, err
	}
	ch.Bytes, ch.At = ch.Bytes+more, time.Now().UnixNano()
	return ch.Bytes, putEscrow(txn, n.ID, ch)
}

// escrowed is a file in escrow.
type escrowed struct {
	node
	charge charge
	quotas []uint64
	lent   bool // a right to write it is out
}

func getEscrowed(r meta.Reader, id uint64) (e escrowed, found bool, err error) {
	if _, found, err = r.Get(escrowKey(id)); !found {
		return e, false, err
	}
	if e.node, err = getNode(r, id); err == nil {
		e.charge, _, err = meta.GetJSON[charge](r, chargeKey(id))
	}
	if err == nil {
		e.quotas, err = quotasAround(r, e.Quota)
	}
	if err == nil {
		err = r.Scan(writersPrefix(id), "", func(string, []byte) (bool, error) {
			e.lent = true
			return false, nil
		})
	}
	return e, err == nil, err
}

// inUse reports whether settling a file would probably disturb a writer.
func (m *Manager) inUse(e escrowed) bool { return e.lent && m.holds.held(e.ID) }

// eachEscrowed calls visit outside any transaction.
func (m *Manager) eachEscrowed(ctx context.Context, visit func(escrowed)) error {
	return m.pages(ctx, escrowPrefix, func(keys []string) error {
		var page []escrowed
		err := m.store.View(ctx, func(r meta.Reader) error {
			page = page[:0]
			for _, key := range keys {
				if e, found, err := getEscrowed(r, meta.KeyNumber(key)); err != nil {
					return err
				} else if found {
					page = append(page, e)
				}
			}
			return nil
		})
		for _, e := range page {
			visit(e)
		}
		return err
	})
}

// settleAll settles the files that are due. One whose drives do not answer keeps
// its charge, and holds up no other: its failure is returned as missed.
func (m *Manager) settleAll(ctx context.Context, due func(escrowed) bool) (missed, err error) {
	var settlers errgroup.Group
	settlers.SetLimit(settlersAtOnce)
	err = m.eachEscrowed(ctx, func(e escrowed) {
		settlers.Go(func() error {
			if !due(e) {
				return nil
			}
			unlock, err := m.escrow.lock(ctx, e.ID)
			if err != nil {
				return err
			}
			defer unlock()
			return m.settleLocked(ctx, e.ID)
		})
	})
	return settlers.Wait(), errors.Join(err, ctx.Err())
}

func (m *Manager) settleLocked(ctx context.Context, id uint64) error {
	var before escrowed
	var found bool
	err := m.store.View(ctx, func(r meta.Reader) (err error) {
		before, found, err = getEscrowed(r, id)
		return err
	})
	if err != nil || !found {
		return err
	}
	if before.charge.Unmeasured {
		m.escrow.arrivals.Add(1)
	}
	length, err := m.measure(ctx, before.node)
	if err != nil && !errors.Is(err, errs.NotExist) {
		return err
	}
	removed := err
	return m.store.Update(ctx, func(txn meta.Txn) error {
		now, found, err := getEscrowed(txn, id)
		if !found || now.charge != before.charge { // it has left its quota meanwhile
			return err
		}
		if removed != nil {
			return removed
		}
		txn.Delete(escrowKey(id))
		b := books{txn: txn}
		return errors.Join(
			meta.PutJSON(txn, chargeKey(id), charge{Bytes: length, Settled: length}),
			b.add(now.Quota, proto.Amount{Bytes: length - now.charge.Bytes}, true), b.close())
	})
}

// measure returns a length that the file keeps until the next grant to write it.
func (m *Manager) measure(ctx context.Context, n node) (int64, error) {
	if n.Snapshot == 0 {
		if err := m.storage.Revoke(ctx, n.Object); err != nil {
			return 0, err
		}
	}
	data, err := m.storage.Attr(ctx, n.Object)
	return lengthOf(data), err
}

// settleReturned settles what has been given back or has expired.
func (m *Manager) settleReturned(ctx context.Context) error {
	missed, err := m.settleAll(ctx, func(e escrowed) bool {
		age := time.Since(time.Unix(0, e.charge.At)).Abs()
		return e.charge.Unmeasured || !e.lent && age > idleTime
	})
	if errs.KindOf(missed) == errs.Lost || errs.KindOf(missed) == errs.Unavailable || errs.KindOf(missed) == errs.Timeout {
		missed = nil // the storage manager reports drives that are down
	}
	return errors.Join(missed, err)
}

// reclaim makes what room there is to be had in a quota: from closed files, or
// from the open ones too, whose writers then ask again.
func (m *Manager) reclaim(ctx context.Context, id uint64, open bool) error {
	share, cancel := context.WithTimeout(ctx, longCall) // what is freed by then may do
	defer cancel()
	_, err := m.settleAll(share, func(e escrowed) bool {
		if inside := slices.Contains(e.quotas, id); !inside || !m.inUse(e) {
			return inside
		}
		return open && m.canSpare(share, e)
	})
	if err = errors.Join(err, m.emptyTrash(share)); share.Err() != nil {
		return ctx.Err()
	}
	return err
}

// canSpare reports whether an open file is charged for more than it has. The
// writer of a log layout keeps what it was given: it may hold writes that have
// returned, and that the length does not show yet.
func (m *Manager) canSpare(ctx context.Context, e escrowed) bool {
	var layout cheops.Layout
	err := m.store.View(ctx, func(r meta.Reader) (err error) {
		layout, _, _, err = m.storage.Describe(r, e.Object)
		return err
	})
	if err != nil || layout.IsLog() {
		return false
	}
	data, err := m.storage.Attr(ctx, e.Object)
	return err == nil && lengthOf(data) < e.charge.Bytes
}
