package manager

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/cheops/internal/extent"
	"github.com/nasd/nasd/cheops/internal/fragment"
	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/internal/wait"
)

// Reclaiming frees the columns that no file has. It copies nothing, so it needs
// no room, and it works from the access lists alone, so it is safe to repeat.

func (m *Manager) doReclaiming(ctx context.Context) {
	const gather = 100 * time.Millisecond // each round costs the drives a sync for each segment
	for {
		if err := m.reclaim(ctx, false); err != nil && ctx.Err() == nil {
			m.log.Error("cannot free the space of logs", "error", err)
		}
		if !m.logs.reclaimDue.wait(ctx, choreRetry) || wait.For(ctx, gather) != nil {
			return
		}
	}
}

// reclaim returns when the drives that are up have freed all that was waste
// before the call, or have chores to. Unless it is urgent, it lets some time
// pass before it goes back to what a drive kept it from finishing.
func (m *Manager) reclaim(ctx context.Context, urgent bool) error {
	select {
	case m.logs.reclaiming <- struct{}{}:
		defer func() { <-m.logs.reclaiming }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if err := m.dropGone(ctx); err != nil {
		return err
	}
	retryAt := map[string]time.Time{}
	defer func() { m.logs.retryAt = retryAt }()
	return m.pages(ctx, wastePrefix, func(page []meta.Pair) error {
		var workers errgroup.Group
		workers.SetLimit(objectsAtOnce)
		unfinished := make([]time.Time, len(page))
		for i, mark := range page {
			if unfinished[i] = m.logs.retryAt[mark.Key+string(mark.Value)]; !urgent && time.Now().Before(unfinished[i]) {
				continue
			}
			workers.Go(func() error {
				done, err := m.reclaimSegment(ctx, mark)
				if unfinished[i] = (time.Time{}); !done {
					unfinished[i] = time.Now().Add(choreRetry / 2)
				}
				return err
			})
		}
		err := workers.Wait()
		for i, mark := range page {
			if !unfinished[i].IsZero() {
				retryAt[mark.Key+string(mark.Value)] = unfinished[i]
			}
		}
		return err
	})
}

// removeLogFile leaves the file's index, which may be of any size, for dropGone.
func (m *Manager) removeLogFile(txn meta.Txn, o *object) {
	txn.Delete(meta.NumberKey(objectPrefix, o.id))
	if o.file.number > 0 || o.file.entries > 0 {
		txn.Put(meta.NumberKey(gonePrefix, o.id), nil)
		txn.OnCommit(m.logs.reclaimDue.ring)
	}
}

// dropGone takes apart the indexes of removed files, many to a transaction.
func (m *Manager) dropGone(ctx context.Context) error {
	const marks = 3
	return m.pages(ctx, gonePrefix, func(page []meta.Pair) error {
		for after := uint64(0); len(page) > 0; {
			var finished int
			var reached uint64
			err := m.updateLogs(ctx, func(t *logTxn) error {
				room := meta.MaxChanges - marks - dropCost
				for finished, reached = 0, after; finished < len(page) && room >= 0; finished, reached = finished+1, 0 {
					file := meta.KeyNumber(page[finished].Key)
					err := scanEntries(t, file, reached, func(e *extent.Entry, _ []byte) (bool, error) {
						room, reached = room-dropCost, e.Number
						return room >= 0, t.drop(file, e)
					})
					if err != nil || room < 0 {
						return err
					}
					for _, prefix := range [marks]string{gonePrefix, untidyPrefix, slackPrefix} {
						t.Delete(meta.NumberKey(prefix, file))
					}
					room -= marks
				}
				return nil
			})
			if err != nil {
				return err
			}
			page, after = page[finished:], reached
		}
		return nil
	})
}

// inventory is a segment's record and its access lists, at one moment.
type inventory struct {
	*object
	uses []use
}

func (m *Manager) takeInventory(ctx context.Context, id uint64) (v inventory, err error) {
	err = m.store.View(ctx, func(r meta.Reader) error {
		v.uses = nil
		if v.object, err = getSegment(r, id); err != nil {
			return err
		}
		return scanUses(r, id, func(u use) { v.uses = append(v.uses, u) })
	})
	return v, err
}

// used returns the columns that files have.
func (v inventory) used() (columns extent.Spans) {
	for _, u := range v.uses {
		columns.Add(v.shape().Span(u.Run))
	}
	return columns
}

// dead returns the columns that no file has, or can come to have.
func (v inventory) dead() extent.Spans {
	if v.segment.phase == closed {
		return extent.Spans{{End: v.shape().Capacity()}}.Minus(v.used())
	}
	return v.segment.claimed.Minus(v.used())
}

// reclaimSegment frees the dead columns of the segment that a mark names, or all
// of it. It reports whether every drive has done so, and only the store's errors.
func (m *Manager) reclaimSegment(ctx context.Context, mark meta.Pair) (done bool, err error) {
	v, err := m.takeInventory(ctx, meta.KeyNumber(mark.Key))
	if err != nil {
		if err = unlessRemoved(err); err == nil {
			err = m.deleteUnchanged(ctx, mark)
		}
		return true, err
	}
	if v.segment.phase == closed && len(v.uses) == 0 {
		return true, m.store.Update(ctx, func(txn meta.Txn) error {
			txn.Delete(mark.Key)
			return unlessRemoved(m.Remove(txn, v.id))
		})
	}
	dead := v.dead()
	access, err := m.openSegment(v.object, 0)
	if err != nil {
		return false, err
	}
	failures := access.Each(func(member int, h *drive.Handle) error {
		if problem := m.drives().numbered(v.components[member].drive).seen.Load().problem; problem != nil {
			return problem
		}
		if v.segment.phase == closed {
			if _, err := fragment.Seal(ctx, h, true); err != nil {
				return err
			}
		}
		return fragment.Delete(ctx, h, dead)
	})
	done = true
	for member, failure := range failures {
		done = done && (failure == nil || !access.Has(member))
	}
	if slices.ContainsFunc(v.segment.lost, dead.Meets) {
		_, err = m.changeObject(ctx, v.id, func(_ meta.Txn, o *object) error {
			o.segment.lost = o.segment.lost.Minus(dead)
			return nil
		})
	}
	if done && err == nil {
		err = m.deleteUnchanged(ctx, mark)
	}
	return done, unlessRemoved(err)
}
