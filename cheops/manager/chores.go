package manager

import (
	"context"
	"maps"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/internal/wait"
)

// chore is something that a drive must be told. It is stored in the transaction
// that makes it necessary. If the drive misses it, it becomes a debt of that
// drive, so a dead drive holds up no other.
type chore struct {
	place
	version uint64 // to raise the object to; zero removes it
}

// choreRetry is the pause after the store has failed the chores.
const choreRetry = 30 * time.Second

// revocationsAtOnce share a drive's syncs.
const revocationsAtOnce = 16

func encodeChores(chores []chore) (b []byte) {
	for _, c := range chores {
		b = appendNumbers(b, uint64(c.drive), c.object, c.version)
	}
	return b
}

func decodeChores(e meta.Pair) (chores []chore, err error) {
	numbers, ok := parseNumbers(e.Value)
	if !ok || len(numbers)%3 != 0 {
		return nil, errs.New(errs.Corrupt, "metadata record %q is damaged", e.Key)
	}
	for n := range slices.Chunk(numbers, 3) {
		chores = append(chores, chore{place{driveNumber(n[0]), n[1]}, n[2]})
	}
	return chores, nil
}

// removeLater stores the removal of some of an object's places. A place is
// removed only once, so the first one makes the key unique.
func (m *Manager) removeLater(txn meta.Txn, id uint64, places ...place) {
	reason := meta.NumberKey("remove", uint64(places[0].drive))
	m.putChores(txn, id, meta.NumberKey(reason, places[0].object), places, 0)
}

func (m *Manager) revokeLater(txn meta.Txn, o *object) {
	if o.file != nil {
		putMark(txn, revokingPrefix, o.id)
		txn.OnCommit(m.choresDue.ring)
		return
	}
	m.putChores(txn, o.id, meta.NumberKey("revoke", o.version), o.places(), o.version)
}

func (m *Manager) putChores(txn meta.Txn, id uint64, reason string, places []place, version uint64) {
	chores := make([]chore, len(places))
	for i, p := range places {
		chores[i] = chore{p, version}
	}
	txn.Put(meta.NumberKey(chorePrefix, id)+reason, encodeChores(chores))
	txn.OnCommit(m.choresDue.ring)
}

func (m *Manager) doChores(ctx context.Context) {
	const gather = 10 * time.Millisecond // each round costs every drive a sync
	for {
		if err := m.collect(ctx); err != nil && ctx.Err() == nil {
			m.log.Error("cannot pass removals on to the drives", "error", err)
		}
		if wait.For(ctx, gather) != nil || !m.choresDue.wait(ctx, choreRetry) {
			return
		}
	}
}

// collect returns when every chore stored before the call is done or a debt.
// Callers that wait together share one round.
func (m *Manager) collect(ctx context.Context) (err error) {
	before := m.roundsBegun.Load()
	select {
	case m.collecting <- struct{}{}:
		defer func() { <-m.collecting }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if m.roundDone > before {
		return nil
	}
	round := m.roundsBegun.Add(1)
	defer func() {
		if err == nil {
			m.roundDone = round
		}
	}()
	if err := m.revokeRuns(ctx); err != nil {
		return err
	}
	return m.pages(ctx, chorePrefix, func(page []meta.Pair) error {
		byDrive := map[driveNumber][]chore{}
		for _, e := range page {
			chores, err := decodeChores(e)
			if err != nil {
				return err
			}
			for _, c := range chores {
				byDrive[c.drive] = append(byDrive[c.drive], c)
			}
		}
		failures := each(slices.Collect(maps.Keys(byDrive)), func(_ int, n driveNumber) error {
			return m.doOrOwe(ctx, m.drives().numbered(n), byDrive[n])
		})
		if err := firstError(failures); err != nil {
			return err
		}
		return m.deletePairs(ctx, page)
	})
}

func (m *Manager) doOrOwe(ctx context.Context, d *member, chores []chore) error {
	if d.gone() || d.up() && m.tell(ctx, d, chores) == nil {
		return nil
	}
	return m.store.Update(ctx, func(txn meta.Txn) error {
		n, err := meta.Next(txn, counterKey)
		txn.Put(meta.NumberKey(debtsOf(d), n), encodeChores(chores))
		txn.OnCommit(func() { d.indebted.Store(true) })
		return err
	})
}

func (m *Manager) tell(ctx context.Context, d *member, chores []chore) error {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	return m.withPartitionKey(d, func(a *drive.Admin) error {
		var removals []uint64
		for _, c := range chores {
			if c.version == 0 {
				removals = append(removals, c.object)
			}
		}
		// Removals first: they make room on a full drive.
		if err := a.Remove(ctx, partition, m.lastExpiry(d), removals...); err != nil {
			return err
		}
		var revokers errgroup.Group
		revokers.SetLimit(revocationsAtOnce)
		for _, c := range chores {
			if c.version == 0 || slices.Contains(removals, c.object) {
				continue
			}
			revokers.Go(func() error {
				if err := a.Revoke(ctx, partition, c.object, c.version); errs.KindOf(err) != errs.NotExist {
					return err
				}
				return nil
			})
		}
		return revokers.Wait()
	})
}

func debtsOf(d *member) string { return meta.NumberKey(debtPrefix, uint64(d.number)) }

// payDebts tells a drive what it missed. Only a probe calls it.
func (m *Manager) payDebts(ctx context.Context, d *member) error {
	if !d.indebted.Swap(false) {
		return nil
	}
	err := m.pages(ctx, debtsOf(d), func(page []meta.Pair) error {
		for batch := range slices.Chunk(page, meta.MaxChanges) {
			var all []chore
			for _, e := range batch {
				chores, err := decodeChores(e)
				if err != nil {
					return err
				}
				all = append(all, chores...)
			}
			if err := m.tell(ctx, d, all); err != nil {
				return err
			}
			if err := m.deletePairs(ctx, batch); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		d.indebted.Store(true)
	}
	return err
}

func (m *Manager) deletePairs(ctx context.Context, pairs []meta.Pair) error {
	return firstError(each(slices.Collect(slices.Chunk(pairs, meta.MaxChanges)), func(_ int, batch []meta.Pair) error {
		return m.store.Update(ctx, func(txn meta.Txn) error {
			for _, e := range batch {
				txn.Delete(e.Key)
			}
			return nil
		})
	}))
}
