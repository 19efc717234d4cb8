package callback

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/nasd/nasd/internal/errs"
)

// Limits bound a Table's memory. A promise takes about 150 bytes.
type Limits struct {
	Sessions   int
	Promises   int // of all sessions together
	PerSession int
}

// DefaultLimits suit a manager.
var DefaultLimits = Limits{Sessions: 8192, Promises: 1 << 20, PerSession: 1 << 17}

// Table holds the sessions and what they were promised. It is safe for
// concurrent use, and only Poll and Change.Wait block.
type Table struct {
	lease  time.Duration
	limits Limits

	mu       sync.Mutex
	sessions map[SessionID]*session
	strays   map[SessionID]*session // of an earlier manager, which may hold anything
	holders  map[Subject][]*promise
	promises int
	fences   map[Subject]int
	history  history
}

type session struct {
	id      SessionID
	expires time.Time
	held    map[Subject]*promise
	uses    uint64 // counts promises made, to find the old ones

	breaks  []*promise // unacknowledged; the first has the number applied+1
	applied uint64
	news    event // breaks has grown
	moved   event // applied has risen, or the session has ended
	ended   bool
}

// promise stays in the table after it is broken, until the client is known to
// have let go of it, so that a second change waits as the first does.
type promise struct {
	subject Subject
	session *session
	index   int    // in Table.holders
	used    uint64 // session.uses when it was last made

	broken   uint64    // the number of its break, or zero
	deadline time.Time // when the client lets go unasked, once broken
}

// event wakes those who wait for it. Table.mu guards it.
type event struct{ waiting chan struct{} }

func (e *event) next() <-chan struct{} {
	if e.waiting == nil {
		e.waiting = make(chan struct{})
	}
	return e.waiting
}

func (e *event) fire() {
	if e.waiting != nil {
		close(e.waiting)
		e.waiting = nil
	}
}

// NewTable returns a table whose leases last for the given time.
func NewTable(lease time.Duration, limits Limits) *Table {
	return &Table{
		lease: lease, limits: limits, sessions: map[SessionID]*session{}, strays: map[SessionID]*session{},
		holders: map[Subject][]*promise{}, fences: map[Subject]int{},
	}
}

// Inherit notes a session of an earlier manager. Its promises are unknown, so
// every change waits until it is ended, or for the lease that it had.
func (t *Table) Inherit(id SessionID, lease time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.strays[id] = &session{id: id, expires: time.Now().Add(lease)}
}

// Begin starts a session.
func (t *Table) Begin(id SessionID) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.sessions) >= t.limits.Sessions {
		return errs.New(errs.Limit, "the manager serves %d caching clients, which is its limit", len(t.sessions))
	}
	t.sessions[id] = &session{id: id, expires: time.Now().Add(t.lease), held: map[Subject]*promise{}}
	return nil
}

// End ends a session whose client has emptied its cache, and reports whether
// there was one.
func (t *Table) End(id SessionID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.sessions[id]
	if s == nil {
		s = t.strays[id]
	}
	if s != nil {
		t.end(s)
	}
	return s != nil
}

// Expire ends the sessions whose leases have run out, and returns them.
func (t *Table) Expire() (ended []SessionID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	for _, sessions := range []map[SessionID]*session{t.sessions, t.strays} {
		for id, s := range sessions {
			if now.After(s.expires) {
				t.end(s)
				ended = append(ended, id)
			}
		}
	}
	return ended
}

func (t *Table) end(s *session) {
	for _, p := range s.held {
		t.forget(p)
	}
	delete(t.sessions, s.id)
	delete(t.strays, s.id)
	s.ended, s.held, s.breaks = true, nil, nil
	s.news.fire()
	s.moved.fire()
}

// forget removes a promise, unless it is gone or a newer one has its place.
func (t *Table) forget(p *promise) {
	if p.session.held[p.subject] != p {
		return
	}
	delete(p.session.held, p.subject)
	t.promises--
	list := t.holders[p.subject]
	last := len(list) - 1
	if last == 0 {
		delete(t.holders, p.subject)
		return
	}
	list[p.index], list[last].index = list[last], p.index
	list[last] = nil
	t.holders[p.subject] = list[:last]
}

// Poll renews a lease. It returns when there are breaks, or after a quarter of
// the lease, so that the next renewal comes in good time.
func (t *Table) Poll(ctx context.Context, poll Poll) News {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.sessions[poll.Session]
	if s == nil {
		return News{}
	}
	s.expires = time.Now().Add(t.lease)
	if count := poll.Applied - s.applied; poll.Applied > s.applied && count <= uint64(len(s.breaks)) {
		for _, p := range s.breaks[:count] {
			t.forget(p)
		}
		s.breaks, s.applied = slices.Clone(s.breaks[count:]), poll.Applied
		s.moved.fire()
	}
	t.trim(s)
	if len(s.breaks) == 0 && !poll.Prompt {
		t.await(ctx, &s.news, time.Now().Add(t.lease/4))
	}
	if s.ended {
		return News{}
	}
	news := News{Through: s.applied + uint64(len(s.breaks)), Lease: t.lease}
	for _, p := range s.breaks {
		news.Broken = append(news.Broken, p.subject)
	}
	return news
}

// await lets go of the lock until the event, the deadline or the end of ctx.
func (t *Table) await(ctx context.Context, e *event, deadline time.Time) {
	fired, timer := e.next(), time.NewTimer(time.Until(deadline))
	defer timer.Stop()
	t.mu.Unlock()
	defer t.mu.Lock()
	select {
	case <-fired:
	case <-timer.C:
	case <-ctx.Done():
	}
}

// Ticket marks the moment before a reader looks at the store.
type Ticket uint64

// Ticket returns the present moment.
func (t *Table) Ticket() Ticket {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.history.now
}

// Promise promises a session that what was read about a subject since the
// ticket holds until a break. It reports false if it cannot, or if the subject
// changes too often for a promise to be worth its break.
func (t *Table) Promise(id SessionID, subject Subject, since Ticket) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.sessions[id]
	return s != nil && t.history.ask(subject, id, since) && t.fences[subject] == 0 && t.promise(s, subject)
}

func (t *Table) promise(s *session, subject Subject) bool {
	s.uses++
	p := s.held[subject]
	if p != nil && p.broken == 0 {
		p.used = s.uses
		return true
	}
	if len(s.held) >= t.limits.PerSession || len(s.breaks) >= t.limits.PerSession || t.promises >= t.limits.Promises {
		return false
	}
	if p != nil {
		t.forget(p) // its break is still on its way, and only costs the client this promise
	}
	p = &promise{subject: subject, session: s, index: len(t.holders[subject]), used: s.uses}
	s.held[subject], t.holders[subject] = p, append(t.holders[subject], p)
	t.promises++
	t.trim(s)
	return true
}

// trim breaks a session's oldest promises when it nears its share of the table.
// Nobody waits for those breaks.
func (t *Table) trim(s *session) {
	share := min(t.limits.PerSession, t.limits.Promises/len(t.sessions))
	if len(s.held)-len(s.breaks) <= share*7/8 {
		return
	}
	for _, p := range s.held {
		if s.uses-p.used >= uint64(share*3/4) {
			p.revoke()
		}
	}
}

// revoke queues the promise's break, once.
func (p *promise) revoke() {
	if s := p.session; p.broken == 0 {
		s.breaks = append(s.breaks, p)
		p.broken, p.deadline = s.applied+uint64(len(s.breaks)), s.expires
		s.news.fire()
	}
}

// Size returns how many sessions and promises the table holds.
func (t *Table) Size() (sessions, promises int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.sessions), t.promises
}
