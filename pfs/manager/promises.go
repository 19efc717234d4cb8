package manager

import (
	"context"
	"errors"
	"slices"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/internal/rpc"
	"github.com/nasd/nasd/pfs/internal/callback"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// maxTrail bounds the nodes, and the names, that one call gets promises for.
const maxTrail = 64

// errPromised gives up a transaction that must wait for callbacks to be broken.
var errPromised = errors.New("a client has cached what is to be changed")

// witness gathers what one call of a caching client sees and does.
type witness struct {
	proto.Cache
	since callback.Ticket

	nodes []node
	names []proto.Name
	quiet []uint64 // files that no other client may write
	facts proto.Facts
}

// witnessed answers a call, and adds its facts if the client caches.
func witnessed[Reply any](ctx context.Context, m *Manager, who *actor, cache proto.Cache, answer func() (Reply, error)) (a proto.Answer[Reply], err error) {
	if cache.Session == (callback.SessionID{}) {
		a.Body, err = answer()
		return a, err
	}
	if len(cache.Excused) > proto.MaxExcused {
		return a, errs.New(errs.Limit, "a call may excuse %d callbacks", proto.MaxExcused)
	}
	w := &witness{Cache: cache, since: m.callbacks.Ticket()}
	w.facts.Partial = rpc.CallerOf(ctx).Retried
	who.witness = w
	body, err := answer()
	who.witness = nil // a loan may keep the actor
	if err == nil {
		a.Body = body
	} else {
		w.facts.Failed, w.facts.Kind, w.facts.Message = true, errs.KindOf(err), err.Error()
	}
	if err == nil || errors.Is(err, errs.NotExist) {
		m.promise(who, w)
	}
	a.Facts = &w.facts
	return a, nil
}

// cache returns what the actor's call said of its cache.
func (a *actor) cache() proto.Cache {
	if a.witness == nil {
		return proto.Cache{}
	}
	return a.witness.Cache
}

// cached returns a node as the actor's client keeps it. An operator's client
// serves many callers, and itself hides from each what it must.
func (a *actor) cached(n node) proto.Node {
	if a.operator {
		return n.public(itself)
	}
	return n.public(a)
}

// trail is a Reader whose walks are noted by a witness.
type trail struct {
	meta.Reader
	*witness
}

// observe is resolve, outside a change, for a result that the client may cache.
func observe(r meta.Reader, who *actor, ref proto.Ref) (node, error) {
	w := who.witness
	if w == nil {
		return resolve(r, who, ref)
	}
	n, err := resolve(trail{r, w}, who, ref)
	if err != nil {
		return n, err
	}
	if w.see(n); !n.Mode.IsRegular() {
		return n, nil
	}
	written, err := writtenByOthers(r, n.ID, w.Session)
	if !written && err == nil {
		w.quiet = append(w.quiet, n.ID)
	}
	return n, err
}

// passed notes that a walk has looked at a place.
func passed(r meta.Reader, p place) {
	if t, noted := r.(trail); noted && len(t.names) < maxTrail {
		name := proto.Name{Dir: p.dir, Entry: proto.Entry{Name: p.name}}
		if t.see(p.parent); p.taken {
			t.see(p.node)
			name.Entry.ID, name.Entry.Type = p.node.ID, p.node.Mode.Type()
		}
		t.names = append(t.names, name)
	}
}

func (w *witness) see(n node) {
	if n.Links > 0 && len(w.nodes) < maxTrail && !slices.ContainsFunc(w.nodes, func(seen node) bool { return seen.ID == n.ID }) {
		w.nodes = append(w.nodes, n)
	}
}

// promise turns what was seen into facts, as far as it still holds.
func (m *Manager) promise(who *actor, w *witness) {
	promised := &w.facts.Promised
	for _, n := range w.nodes {
		if !m.callbacks.Promise(w.Session, callback.Subject{Node: n.ID}, w.since) {
			continue
		}
		promised.Nodes = append(promised.Nodes, who.cached(n))
		for _, name := range w.names {
			if name.Dir == n.ID {
				promised.Names = append(promised.Names, name)
			}
		}
		if slices.Contains(w.quiet, n.ID) && m.callbacks.Promise(w.Session, callback.Subject{Node: n.ID, Data: true}, w.since) {
			w.facts.Data = append(w.facts.Data, n.ID)
		}
	}
}

// guarded runs a change once no other client trusts what it touches. Callbacks
// are broken before the commit, so no crash can leave one standing, and nobody
// sees the old state after somebody has seen the new. attempt runs one
// transaction, which ends with fence, and returns its last change.
func (m *Manager) guarded(ctx context.Context, who *actor, attempt func(fence func(*change) error) (*change, error)) (c *change, err error) {
	cache := who.cache()
	guard := m.callbacks.Change(cache.Session, cache.Excused)
	fenced := false
	fence := func(c *change) error {
		for _, s := range c.ownWrites {
			guard.Excuse(s)
		}
		if !guard.Fence(c.subjects()...) {
			return errPromised
		}
		fenced = true
		return nil
	}
	for c, err = attempt(fence); errors.Is(err, errPromised); c, err = attempt(fence) {
		if err = guard.Wait(ctx); err != nil {
			break
		}
	}
	if fenced && c != nil {
		m.listings.outdate(c.edits)
	}
	if w := who.witness; w != nil && err == nil {
		c.report(guard)
	} else if guard.End(); w != nil && fenced {
		w.facts.Partial = true // it may have been committed all the same
	}
	return c, err
}

// subjects returns what the change must fence. Nobody has cached a new node, so
// that counts only if it is to be promised to its maker.
func (c *change) subjects() []callback.Subject {
	subjects := slices.Concat(c.ownWrites, c.sharedWrites, c.fresh())
	for _, e := range c.edits {
		if !e.made {
			subjects = append(subjects, callback.Subject{Node: e.after.ID})
		}
	}
	return subjects
}

// fresh returns the subjects that the change makes for a caching client.
func (c *change) fresh() (subjects []callback.Subject) {
	for _, e := range c.edits {
		if n := e.after; c.who.witness != nil && e.made && !e.gone && n.Links > 0 && len(subjects) < maxTrail {
			if subjects = append(subjects, callback.Subject{Node: n.ID}); n.Mode.IsRegular() {
				subjects = append(subjects, callback.Subject{Node: n.ID, Data: true})
			}
		}
	}
	return subjects
}

// report ends a committed change, and tells the client that asked for it how to
// bring its cache up to date.
func (c *change) report(guard *callback.Change) {
	w := c.who.witness
	facts, promised := &w.facts, guard.End(c.fresh()...)
	excused := func(id uint64) bool { return slices.Contains(w.Excused, callback.Subject{Node: id}) }
	for _, e := range c.edits {
		switch n := e.after; {
		case slices.Contains(promised, callback.Subject{Node: n.ID}):
			facts.Promised.Nodes, facts.Made = append(facts.Promised.Nodes, c.who.cached(n)), append(facts.Made, n.ID)
			if slices.Contains(promised, callback.Subject{Node: n.ID, Data: true}) {
				facts.Data = append(facts.Data, n.ID)
			}
		case !excused(n.ID):
		case e.gone || n.Links == 0:
			facts.Gone = append(facts.Gone, n.ID)
			guard.Forget(n.ID)
		default:
			facts.Changed.Nodes = append(facts.Changed.Nodes, c.who.cached(n))
		}
	}
	for _, e := range c.entries {
		if excused(e.dir) {
			facts.Changed.Names = append(facts.Changed.Names, proto.Name{Dir: e.dir, Entry: proto.Entry{Name: e.name, ID: e.entry.Node, Type: e.entry.Type}})
		}
	}
}
