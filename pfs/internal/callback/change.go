package callback

import (
	"context"
	"slices"
	"time"
)

// Change is one change of the store, from before its transaction until after.
// It is for one goroutine.
type Change struct {
	table   *Table
	by      SessionID
	excused []Subject
	fenced  []Subject
	began   Ticket
}

// Change starts a change that the given session asked for. That session keeps
// its promises on the excused subjects: its client does not use them during the
// call, and brings them up to date from the reply.
func (t *Table) Change(by SessionID, excused []Subject) *Change {
	return &Change{table: t, by: by, excused: excused, began: t.Ticket()}
}

// Excuse adds to the excused subjects.
func (c *Change) Excuse(subject Subject) { c.excused = append(slices.Clip(c.excused), subject) }

// Forget ends the asking session's promises on an excused node without a break.
// The reply must tell its client to forget the node.
func (c *Change) Forget(node uint64) {
	t := c.table
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, subject := range []Subject{{node, false}, {node, true}} {
		if s := t.sessions[c.by]; s != nil && s.held[subject] != nil {
			t.forget(s.held[subject])
		}
	}
}

// Fence stops new promises on the subjects until End, and breaks those that
// are out. It reports whether the change may commit. If not, the caller gives up
// its transaction, calls Wait, and tries again.
func (c *Change) Fence(subjects ...Subject) (free bool) {
	t := c.table
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, subject := range subjects {
		if !slices.Contains(c.fenced, subject) {
			c.fenced = append(c.fenced, subject)
			t.fences[subject]++
		}
		for _, p := range t.holders[subject] {
			if !c.spares(p) {
				p.revoke()
			}
		}
	}
	holder, _ := c.obstacle()
	return holder == nil
}

func (c *Change) spares(p *promise) bool {
	return p.session.id == c.by && slices.Contains(c.excused, p.subject)
}

// obstacle returns a session that may still trust a fenced subject, and until
// when it may.
func (c *Change) obstacle() (*session, time.Time) {
	t := c.table
	if len(c.fenced) == 0 {
		return nil, time.Time{}
	}
	for _, s := range t.strays {
		if time.Now().Before(s.expires) {
			return s, s.expires
		}
	}
	for _, subject := range c.fenced {
		for _, p := range t.holders[subject] {
			if !c.spares(p) && time.Now().Before(p.deadline) {
				return p.session, p.deadline
			}
		}
	}
	return nil, time.Time{}
}

// Wait returns when nobody trusts the fenced subjects, which takes at most a
// lease, or when ctx ends.
func (c *Change) Wait(ctx context.Context) error {
	t := c.table
	t.mu.Lock()
	defer t.mu.Unlock()
	for ctx.Err() == nil {
		holder, deadline := c.obstacle()
		if holder == nil {
			return nil
		}
		t.await(ctx, &holder.moved, deadline)
	}
	return ctx.Err()
}

// End lifts the fences, once the transaction has committed or failed. The session
// that asked is promised the subjects that the change made, which nobody else
// can have changed yet, and End returns those of them that it could promise.
func (c *Change) End(made ...Subject) (promised []Subject) {
	t := c.table
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.sessions[c.by]
	for _, subject := range made {
		// Between the commit and now another change may have come, or come and gone.
		alone := t.fences[subject] == 1 && slices.Contains(c.fenced, subject) && !t.history.changed(subject, c.began)
		if s != nil && alone && t.promise(s, subject) {
			promised = append(promised, subject)
		}
	}
	for _, subject := range c.fenced {
		if t.fences[subject]--; t.fences[subject] == 0 {
			delete(t.fences, subject)
		}
		t.history.note(subject, c.by)
		if s == nil {
			continue
		}
		if p := s.held[subject]; p != nil {
			p.used = s.uses // a directory that is being filled is not an old one
		}
	}
	c.fenced = nil
	return promised
}
