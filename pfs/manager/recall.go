package manager

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/internal/wait"
)

const (
	loanPause      = time.Second // between looks for a review that is owed
	loansPerView   = 256
	revokersAtOnce = 16
	prunesPerLoan  = 4 // in a capability's lifetime
)

// recall revokes the loans that are no longer deserved, after a change at the
// narrowed nodes has been committed.
func (m *Manager) recall(ctx context.Context, narrowed []uint64) error {
	if len(narrowed) == 0 {
		return nil
	}
	m.loans.narrowings.Add(1)
	if !m.loans.marked.Load() {
		return nil // a grant marks the store before it notes its loan
	}
	err := m.review(ctx, func() ([]uint64, error) { return m.filesAtRisk(ctx, narrowed) })
	if err != nil {
		m.loans.doubt(narrowed)
		return errs.New(errs.KindOf(err), "the change was made, but revoking access to the file is delayed: %v", err)
	}
	return nil
}

// filesAtRisk returns the narrowed files, or all that are lent if there is a
// directory among them.
func (m *Manager) filesAtRisk(ctx context.Context, narrowed []uint64) (files []uint64, err error) {
	files = narrowed
	err = m.store.View(ctx, func(r meta.Reader) error {
		for _, id := range narrowed {
			n, err := getNode(r, id)
			if err != nil && !errors.Is(err, errs.NotExist) {
				return err
			}
			if n.Mode.IsDir() {
				files = m.loans.files()
			}
		}
		return nil
	})
	return files, err
}

// review judges the loans of some files. Reviews run one at a time, so none
// returns while another has yet to revoke a loan that it has dropped.
func (m *Manager) review(ctx context.Context, which func() ([]uint64, error)) error {
	select {
	case m.loans.reviewing <- struct{}{}:
		defer func() { <-m.loans.reviewing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	files, err := which()
	for batch := range slices.Chunk(files, loansPerView) {
		if err == nil {
			err = m.reviewBatch(ctx, batch)
		}
	}
	if err == nil && m.loans.set(&m.loans.lost, false) {
		if _, err = m.storage.RevokeAll(ctx); err != nil {
			m.loans.set(&m.loans.lost, true)
		}
	}
	return err
}

// overdue is a file with the keys of its loans that are no longer deserved.
type overdue struct {
	node
	keys []string
}

func (m *Manager) reviewBatch(ctx context.Context, files []uint64) error {
	var due []overdue
	err := m.store.View(ctx, func(r meta.Reader) error {
		due = due[:0]
		for _, id := range files {
			o, err := judgeLoans(r, id, m.loans.of(id))
			if err != nil {
				return err
			}
			if len(o.keys) > 0 {
				due = append(due, o)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	var revokers errgroup.Group
	revokers.SetLimit(revokersAtOnce)
	for _, o := range due {
		m.loans.forget(o.ID, func(key string, _ loan) bool { return slices.Contains(o.keys, key) })
		revokers.Go(func() error {
			err := m.storage.Revoke(ctx, o.Object)
			if err == nil || errors.Is(err, errs.NotExist) {
				return nil
			}
			m.loans.note(o.ID, loan{former: true})
			return err
		})
	}
	return revokers.Wait()
}

func judgeLoans(r meta.Reader, id uint64, lent map[string]loan) (o overdue, err error) {
	if len(lent) == 0 {
		return o, nil
	}
	if o.node, err = getNode(r, id); errors.Is(err, errs.NotExist) {
		return o, nil // its removal has revoked them
	} else if err != nil {
		return o, err
	}
	for key, l := range lent {
		if !l.former && deserves(l.who, o.node, l.access) {
			if err := l.who.reach(r, o.node); err == nil {
				continue
			} else if !errors.Is(err, errs.Permission) {
				return o, err
			}
		}
		o.keys = append(o.keys, key)
	}
	return o, nil
}

// watchLoans makes up for reviews that were missed, this manager's start among
// them, and forgets the loans that have expired.
func (m *Manager) watchLoans(ctx context.Context) {
	lifetime, pruned := m.storage.Lifetime(), time.Now()
	for {
		err := m.review(ctx, func() ([]uint64, error) {
			if m.loans.set(&m.loans.doubtful, false) {
				return m.loans.files(), nil
			}
			return nil, nil
		})
		if err != nil && ctx.Err() == nil {
			m.loans.set(&m.loans.doubtful, true)
			slog.Warn("file manager: revoking capabilities failed, and will be tried again", "error", err)
		}
		if time.Since(pruned) > lifetime/prunesPerLoan {
			pruned = time.Now()
			for _, id := range m.loans.files() {
				m.loans.forget(id, func(_ string, l loan) bool { return time.Since(l.at) > 2*lifetime })
			}
		}
		if wait.For(ctx, loanPause) != nil {
			return
		}
	}
}
