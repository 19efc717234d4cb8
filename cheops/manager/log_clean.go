package manager

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/nasd/nasd/cheops/internal/extent"
	"github.com/nasd/nasd/cheops/internal/fragment"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
)

// The cleaner works on one file at a time, from a snapshot of its index. Each of
// its steps leaves every byte of the file reading as it did, so it takes no lock
// against clients, and may stop anywhere:
//
//   - It drops an entry of which nothing shows.
//   - It copies bytes that show into a new run, whose entry it ranks just above
//     the snapshot. Whatever clients commit meanwhile stays on top.

const (
	cleanInterval = time.Second
	cleanRetry    = 30 * time.Second
	// A file is compacted once it has been quiet for quietToCompact, and put in
	// order after orderFactor times that: a checkpoint may be gone by then. One
	// that is never quiet is compacted that often.
	quietToCompact = 2 * time.Second
	orderFactor    = 15

	// A run is copied if this part of it is dead, or the smaller one when space is short.
	wasteShare, tightWasteShare = 5, 32
)

// cleaner is one pass over the files that need it.
type cleaner struct {
	m     *Manager
	pass  *pass
	tight bool // space is short, or an operator asked
	logs  map[fragment.Shape]*cleanerLog
	data  []byte
}

func (m *Manager) doCleaning(ctx context.Context) {
	retryAt := map[uint64]time.Time{}
	for m.logs.cleanings.due.wait(ctx, cleanInterval) {
		m.logs.cleanings.run(ctx, func(ctx context.Context, p *pass) error {
			err := m.cleanAll(ctx, p, retryAt)
			if report := p.snapshot(); err != nil && ctx.Err() == nil {
				m.log.Error("cleaning failed", "error", err)
			} else if report.FailureCount > 0 && ctx.Err() == nil {
				m.log.Warn("cleaning left files untidy", "files", report.FailureCount, "reason", report.Failures[0].Reason)
			}
			return err
		})
	}
}

// cleanAll cleans the files that are due. It keeps in retryAt when those that
// failed are due again.
func (m *Manager) cleanAll(ctx context.Context, p *pass, retryAt map[uint64]time.Time) (err error) {
	if p.asked {
		if err := m.freeSpace(ctx); err != nil {
			return err
		}
	}
	maps.DeleteFunc(retryAt, func(_ uint64, at time.Time) bool { return p.asked || time.Now().After(at) })
	c := &cleaner{m: m, pass: p, tight: p.asked || m.anyFull(), logs: map[fragment.Shape]*cleanerLog{}}
	visit := func(o *object) error {
		if _, failed := retryAt[o.id]; failed {
			return nil
		}
		due, order := c.due(o)
		if !due {
			return nil
		}
		failure := whileExpired(ctx, func() error { return c.clean(ctx, o.id, order) })
		if failure = unlessRemoved(failure); failure != nil {
			retryAt[o.id] = time.Now().Add(cleanRetry)
		}
		p.finish(o.id, failure)
		return ctx.Err()
	}
	if c.tight {
		err = m.indexed(ctx, slackPrefix, visit)
	}
	if err == nil {
		err = m.indexed(ctx, untidyPrefix, visit)
	}
	for shape := range c.logs {
		c.endLog(ctx, shape)
	}
	if err == nil && p.asked {
		err = m.freeSpace(ctx)
	}
	return err
}

// freeSpace returns when the drives have freed all waste, and have said how much
// room they have now.
func (m *Manager) freeSpace(ctx context.Context) error {
	if err := m.reclaim(ctx, true); err != nil {
		return err
	}
	if err := m.collect(ctx); err != nil {
		return err
	}
	m.probeAll(ctx, m.drives().joined().where((*member).up))
	return ctx.Err()
}

func (m *Manager) anyFull() bool {
	return slices.ContainsFunc(m.drives(), func(d *member) bool { return d.up() && d.seen.Load().full() })
}

// due says whether to clean a file now, and whether to put it in order too.
func (c *cleaner) due(o *object) (due, order bool) {
	const fewEntries = 256
	f, now, patience := o.file, c.m.now(), time.Duration(c.m.logs.patience.Load())
	quiet, waited := now.Sub(time.Unix(0, f.modified)).Abs(), now.Sub(time.Unix(0, f.untidy)).Abs()
	switch {
	case o.unfinished:
		return false, false
	case c.pass.asked || quiet >= orderFactor*patience:
		return true, true
	case f.untidy == 0:
		return false, false
	}
	return quiet >= patience || waited >= orderFactor*patience, f.entries > fewEntries+2*f.stored/o.unit
}

// clean takes a file through all the steps that it needs.
func (c *cleaner) clean(ctx context.Context, id uint64, order bool) error {
	s, err := c.m.takeSnapshot(ctx, id)
	if err != nil {
		return err
	}
	if err := c.dropHidden(ctx, s, s.index.Entries()); err != nil {
		return err
	}
	var cramped error
	if order && len(s.disordered) > 0 {
		if err := c.putInOrder(ctx, s); full(err) {
			cramped = err
		} else if err != nil {
			return err
		}
	}
	if err := c.compact(ctx, s); err != nil {
		return err
	}
	if err := c.dropTruncations(ctx, s); err != nil {
		return err
	}
	return cmp.Or(c.finish(ctx, s), cramped)
}

func full(err error) bool { return errs.KindOf(err) == errs.NoSpace || errs.KindOf(err) == errs.Quota }

// dropHidden drops those of some entries of which no data shows.
func (c *cleaner) dropHidden(ctx context.Context, s *snapshot, entries []*extent.Entry) error {
	return c.drop(ctx, s, slices.DeleteFunc(slices.Clone(entries), func(e *extent.Entry) bool {
		return e.Zeros() || s.showing[e] == nil || s.showing[e].bytes > 0
	}))
}

// dropTruncations drops those that have nothing left under them to hide.
func (c *cleaner) dropTruncations(ctx context.Context, s *snapshot) error {
	var needless []*extent.Entry
	var reach int64 // of the data that shows through all entries so far
	for _, e := range slices.SortedFunc(maps.Keys(s.showing), extent.Compare) {
		start, end := e.Pattern.Bounds()
		switch {
		case !e.Zeros():
			reach = max(reach, end)
		case reach <= start:
			needless = append(needless, e)
		default:
			reach = start
		}
	}
	return c.drop(ctx, s, needless)
}

func (c *cleaner) drop(ctx context.Context, s *snapshot, entries []*extent.Entry) error {
	if len(entries) == 0 {
		return nil
	}
	release, err := c.m.logs.indexes.Own(ctx, s.id)
	if err != nil {
		return err
	}
	defer release()
	for batch := range slices.Chunk(entries, entriesAtOnce) {
		err := c.m.updateLogs(ctx, func(t *logTxn) error {
			o, err := getLogFile(t, s.id)
			if err != nil {
				return err
			}
			for _, e := range batch {
				if err := t.drop(s.id, e); err != nil {
					return err
				}
				if o.file.entries--; e.Zeros() {
					o.file.generation++ // a reader may have what it hid, and not have it
				} else {
					o.file.stored -= e.Run.Size
				}
			}
			putObject(t, o, false)
			return nil
		})
		if err != nil {
			return err
		}
		for _, e := range batch {
			delete(s.showing, e)
		}
	}
	return nil
}

// finish stores what is left to do for a file.
func (c *cleaner) finish(ctx context.Context, s *snapshot) error {
	slack := slices.ContainsFunc(s.index.Entries(), func(e *extent.Entry) bool { return s.wasteful(e, tightWasteShare) })
	return c.m.store.Update(ctx, func(txn meta.Txn) error {
		o, err := getLogFile(txn, s.id)
		if err != nil {
			return err
		}
		switch untidyKey := meta.NumberKey(untidyPrefix, s.id); {
		case o.file.written > s.file.number:
			o.file.untidy = c.m.now().UnixNano()
			txn.Put(untidyKey, nil)
		case len(s.disordered) > 0:
			o.file.untidy = 0
			txn.Put(untidyKey, nil)
		default:
			o.file.untidy = 0
			txn.Delete(untidyKey)
		}
		if slackKey := meta.NumberKey(slackPrefix, s.id); slack {
			txn.Put(slackKey, nil)
		} else {
			txn.Delete(slackKey)
		}
		putObject(txn, o, false)
		return nil
	})
}
