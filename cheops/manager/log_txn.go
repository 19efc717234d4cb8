package manager

import (
	"context"
	"math/rand/v2"
	"slices"

	"github.com/nasd/nasd/cheops/internal/extent"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
)

// What steps cost of a transaction's meta.MaxChanges.
const (
	addCost     = 2 // an entry
	dropCost    = 3
	fileCost    = 2 // its record, and a mark
	segmentCost = 4
	// entriesAtOnce may be added, dropped or copied in one transaction.
	entriesAtOnce = 24
)

// logTxn changes indexes and the access lists that go with them. It stores each
// segment's record once, at the end.
type logTxn struct {
	meta.Txn
	m         *Manager
	segments  map[uint64]*touched
	wasted    map[uint64]bool
	pastFence bool // it is the manager's own work on fenced segments
}

type touched struct {
	*object
	wasHurt, changed bool
}

func (m *Manager) updateLogs(ctx context.Context, change func(*logTxn) error) error {
	return m.store.Update(ctx, func(txn meta.Txn) error {
		t := &logTxn{Txn: txn, m: m, segments: map[uint64]*touched{}, wasted: map[uint64]bool{}}
		if err := change(t); err != nil {
			return err
		}
		for _, s := range t.segments {
			if s.changed {
				if putObject(txn, s.object, s.wasHurt); s.hurt() && !s.wasHurt {
					txn.OnCommit(m.repairs.wake)
				}
			}
		}
		return nil
	})
}

// segment returns a segment whose columns may still be claimed.
func (t *logTxn) segment(id uint64) (*touched, error) {
	s := t.segments[id]
	if s == nil {
		o, err := getSegment(t, id)
		if errs.KindOf(err) == errs.NotExist {
			err = errLeaseLost()
		}
		if err != nil {
			return nil, err
		}
		s = &touched{object: o, wasHurt: o.hurt()}
		t.segments[id] = s
	}
	if s.segment.phase == closed || s.segment.phase == fenced && !t.pastFence {
		return nil, errLeaseLost()
	}
	return s, nil
}

// admit checks that a run may go into a file, and extends its segment to hold
// it. It reports false for a run that was claimed before, so that a repeat of a
// commit changes nothing.
func (t *logTxn) admit(file *object, run extent.Run, found measurement) (fresh bool, err error) {
	s, err := t.segment(run.Segment)
	if err != nil {
		return false, err
	}
	shape := s.shape()
	switch span := shape.Span(run); {
	case s.layout != file.layout || s.unit != file.unit || run.Size > shape.MaxRun() || span.End > shape.Capacity():
		return false, errs.New(errs.Invalid, "run %+v does not suit object %d", run, file.id)
	case s.segment.claimed.Covers(span):
		return false, nil
	case s.segment.claimed.Meets(span):
		return false, errs.New(errs.Permission, "run %+v shares columns with another", run)
	case len(s.segment.claimed) >= maxClaims:
		return false, errs.New(errs.Limit, "a segment's runs may lie in %d places", maxClaims)
	default:
		s.changed = true
		return true, found.extend(s.object, span.End)
	}
}

// add claims the columns of an admitted run, and puts it in a file, at a rank or
// on top. The caller stores the file.
func (t *logTxn) add(file *object, e extent.Entry, rank uint64, onTop bool) {
	f := file.file
	f.number++
	if e.Number, e.Rank = f.number, rank; onTop {
		e.Rank = e.Number
	}
	if !e.Zeros() {
		s := t.segments[e.Run.Segment]
		s.segment.claimed.Add(s.shape().Span(e.Run))
	}
	putEntry(t, file, &e)
}

// addWrite is add for a client's bytes, which may make the file longer or untidy.
func (t *logTxn) addWrite(file *object, e extent.Entry, rank uint64, onTop bool) {
	const fewEntries = 3
	f := file.file
	start, end := e.Pattern.Bounds()
	if start < f.size || len(e.Pattern) > 1 || e.Pattern[0].Count > 1 || f.entries >= fewEntries && e.Run.Size < file.unit {
		t.markUntidy(file)
	}
	t.add(file, e, rank, onTop)
	f.size, f.written = max(f.size, end), f.number
}

func (t *logTxn) markUntidy(file *object) {
	if file.file.untidy == 0 {
		file.file.untidy = t.m.now().UnixNano()
		t.Put(meta.NumberKey(untidyPrefix, file.id), nil)
	}
}

// touch sets a file's time of last change, which never goes back.
func (f *logFile) touch(at int64) {
	if f.modified = max(f.modified+1, at); f.created == 0 {
		f.created = f.modified
	}
}

// drop takes an entry out of a file's index, and the file off its run's access
// list. A run with an empty list is waste. One with a single file left is no
// longer shared, so the cleaner may now move it.
func (t *logTxn) drop(file uint64, e *extent.Entry) error {
	t.Delete(entryKey(file, e.Number))
	if e.Zeros() {
		return nil
	}
	t.Delete(meta.NumberKey(aclOf(e.Run), file))
	others, err := members(t, e.Run, 2)
	switch len(others) {
	case 0:
		t.markWaste(e.Run.Segment)
	case 1:
		t.Put(meta.NumberKey(untidyPrefix, others[0]), nil)
	}
	return err
}

func (t *logTxn) markWaste(segment uint64) {
	if !t.wasted[segment] {
		t.wasted[segment] = true
		t.m.markWaste(t, segment)
	}
}

func (m *Manager) markWaste(txn meta.Txn, segment uint64) {
	putMark(txn, wastePrefix, segment)
	txn.OnCommit(m.logs.reclaimDue.ring)
}

// close ends a segment's lease. What was not claimed never will be.
func (t *logTxn) close(s *touched) {
	s.segment.phase, s.segment.claimed, s.changed = closed, nil, true
	t.Delete(meta.NumberKey(openPrefix, s.id))
	t.markWaste(s.id)
}

// putMark stores that there is work to do. Its value is new each time, so that
// work which was asked for again meanwhile is not taken for done.
func putMark(txn meta.Txn, prefix string, id uint64) {
	txn.Put(meta.NumberKey(prefix, id), appendNumbers(nil, rand.Uint64()))
}

func deleteIfUnchanged(txn meta.Txn, mark meta.Pair) error {
	value, found, err := txn.Get(mark.Key)
	if found && string(value) == string(mark.Value) {
		txn.Delete(mark.Key)
	}
	return err
}

func (m *Manager) deleteUnchanged(ctx context.Context, marks ...meta.Pair) error {
	for batch := range slices.Chunk(marks, meta.MaxChanges) {
		err := m.store.Update(ctx, func(txn meta.Txn) (err error) {
			for i := 0; i < len(batch) && err == nil; i++ {
				err = deleteIfUnchanged(txn, batch[i])
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
