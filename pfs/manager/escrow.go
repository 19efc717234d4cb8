package manager

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/nasd/nasd/cheops"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/idlock"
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
)

type escrow struct {
	// arrivals counts the files that were settled on coming under a quota. A grant
	// that overlaps one may be for that file, and looks again.
	arrivals atomic.Uint64
	tight    atomic.Int64 // calls that are short of room; nobody gets slack meanwhile

	charging idlock.Table // by node, while its charge is being changed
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
		unlock, err := m.escrow.charging.Own(ctx, n.ID)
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
