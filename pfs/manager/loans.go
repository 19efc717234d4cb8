package manager

import (
	"context"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// A loan is a capability in the hands of someone who could lose the right to it:
// anyone but the file's owner and the superuser. The manager remembers loans so
// that a chmod revokes just the files that it must, and usually none.
//
// Loans are kept in memory. A manager that has lost track of them, because it is
// new or they are too many, revokes every capability at once instead.
//
// No capability escapes between the two sides, because of their order:
//
//	grant:   read narrowings, read the node, mint, note the loan, read narrowings
//	change:  commit, raise narrowings, judge the loans, revoke
//
// Either the change sees the loan and revokes after the minting, or the grant
// sees that narrowings has moved and judges its claim again.
type loans struct {
	narrowings atomic.Uint64
	marked     atomic.Bool // lentKey is stored
	reviewing  chan struct{}

	mu       sync.Mutex
	byNode   map[uint64]map[string]loan
	count    int
	lost     bool // some are forgotten
	doubtful bool // a review may have been missed
}

type loan struct {
	who    *actor
	access proto.Access
	at     time.Time
	former bool // stands for whatever a former owner has
}

const maxLoans = 1 << 18

func (l *loans) load(r meta.Reader) (err error) {
	l.reviewing, l.byNode = make(chan struct{}, 1), map[uint64]map[string]loan{}
	_, l.lost, err = r.Get(lentKey)
	l.marked.Store(l.lost)
	return err
}

func (l *loans) note(id uint64, lent loan) {
	key := "former"
	if !lent.former {
		key = fmt.Sprint(lent.who.holder, lent.who.Caller, lent.access)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.count == maxLoans {
		l.byNode, l.count, l.lost = map[uint64]map[string]loan{}, 0, true
	}
	if l.byNode[id] == nil {
		l.byNode[id] = map[string]loan{}
	}
	if _, known := l.byNode[id][key]; !known {
		l.count++
	}
	lent.at = time.Now()
	l.byNode[id][key] = lent
}

// of returns a copy of the loans of one file.
func (l *loans) of(id uint64) map[string]loan {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.byNode[id])
}

// forget drops those of a file's loans that match.
func (l *loans) forget(id uint64, match func(string, loan) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	lent := l.byNode[id]
	l.count -= len(lent)
	maps.DeleteFunc(lent, match)
	if l.count += len(lent); len(lent) == 0 {
		delete(l.byNode, id)
	}
}

// files returns the files that have loans.
func (l *loans) files() []uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	ids := make([]uint64, 0, len(l.byNode))
	for id := range l.byNode {
		ids = append(ids, id)
	}
	return ids
}

// doubt has every loan judged soon, if the change that narrowed may have been made.
func (l *loans) doubt(narrowed []uint64) {
	if len(narrowed) > 0 {
		l.narrowings.Add(1)
		l.set(&l.doubtful, true)
	}
}

// set changes one of the flags that mu guards, and returns what it was.
func (l *loans) set(flag *bool, to bool) (was bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	was, *flag = *flag, to
	return was
}

// lend accounts for capabilities that have been minted. If it fails they must
// not leave the manager.
func (m *Manager) lend(ctx context.Context, ask claim, n node, given proto.Access) error {
	who := ask.who
	if who.super || given == 0 {
		return nil
	}
	if !who.owns(n) {
		if !m.loans.marked.Load() {
			if err := m.store.Update(ctx, func(txn meta.Txn) error { m.loans.mark(txn); return nil }); err != nil {
				return err
			}
		}
		m.loans.note(n.ID, loan{who: who, access: given})
	}
	if m.loans.narrowings.Load() == ask.narrowings {
		return nil
	}
	if !who.operator {
		if _, err := m.users.admit(who.holder); err != nil {
			return err
		}
	}
	wasOwner := who.owns(n)
	return m.store.View(ctx, func(r meta.Reader) error {
		n, err := resolve(r, who, proto.Ref{From: n.ID})
		if err == nil && (!deserves(who, n, given) || who.owns(n) != wasOwner) {
			err = errs.Permission
		}
		return err
	})
}

// mark tells later managers that there may be capabilities to revoke.
func (l *loans) mark(txn meta.Txn) {
	if !l.marked.Load() {
		txn.Put(lentKey, []byte(mark))
		txn.OnCommit(func() { l.marked.Store(true) })
	}
}

// deserves reports whether the actor may go on using a file that it can reach.
func deserves(who *actor, n node, access proto.Access) bool {
	return who.owns(n) || who.may(n, access) && (access&proto.Write == 0 || proto.Privileges(n.Mode) == 0)
}

// dispossess turns whatever capabilities a file's owner has into a loan that is
// no longer deserved.
func (c *change) dispossess(n node) {
	if n.UID != 0 {
		c.m.loans.mark(c)
		c.OnCommit(func() { c.m.loans.note(n.ID, loan{former: true}) })
	}
}
