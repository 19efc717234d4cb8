package manager

import (
	"sync"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// holds knows which files are open, so that one whose last name goes lives on
// until it is closed. It is in memory, because a transaction for each open would
// cost too much. A new manager therefore takes every file for held, until it has
// heard from the sessions on record, and has given the others a moment.
//
// Time is counted in ticks of the sweep, so a manager that was down or stopped
// holds none of that against a client.
type holds struct {
	mu       sync.Mutex
	pardoned sync.Cond

	sessions  map[string]*session
	count     map[uint64]int  // holds by node
	unnamed   map[uint64]bool // held files that may have no name
	freed     []uint64        // such files, once nobody holds them
	condemned map[uint64]int

	grace, awaited int // ticks and sessions that a new manager still waits for
	sinceSweep     int
	pins           int  // snapshots under way, for which every file is kept
	spared         bool // one was kept for that reason
}

type session struct {
	held    map[uint64]uint64 // nodes by number
	silent  int               // ticks
	stored  bool              // it is on record
	awaited bool

	gone   <-chan struct{} // closed when the connection of its last call ends
	cutOff int             // ticks since then
}

const (
	maxSessions = 1 << 16
	// graceTicks covers a session that is too young to be on record: it reports
	// a tick after it opens a file, and keeps trying while the manager is down.
	graceTicks = 3
	// cutOffTicks is the lease of a session that has no connection. Its client is
	// most likely dead, and one that lives reports three times as often.
	cutOffTicks = 10
)

func (h *holds) load(r meta.Reader, served bool) error {
	*h = holds{sessions: map[string]*session{}, count: map[uint64]int{}, unnamed: map[uint64]bool{}, condemned: map[uint64]int{}}
	h.pardoned.L = &h.mu
	if served {
		h.grace, h.sinceSweep = graceTicks, proto.TicksPerLease
	}
	ended := make(chan struct{})
	close(ended)
	return r.Scan(sessionPrefix, "", func(key string, _ []byte) (bool, error) {
		h.sessions[key[len(sessionPrefix):]] = &session{held: map[uint64]uint64{}, stored: true, awaited: true, gone: ended}
		h.awaited++
		return true, nil
	})
}

// take adds a hold, unless its number is zero. If the file is being destroyed it
// waits for the outcome, so a file that exists afterwards is safe.
func (h *holds) take(id string, hold proto.Hold) error {
	if hold.Number == 0 {
		return nil
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for h.condemned[hold.Node] > 0 {
		h.pardoned.Wait()
	}
	return h.add(id, hold)
}

// takeNew is take for an unnamed file that a transaction is making.
func (h *holds) takeNew(id string, hold proto.Hold) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	err := h.add(id, hold)
	if err == nil {
		h.unnamed[hold.Node] = true
	}
	return err
}

func (h *holds) add(id string, hold proto.Hold) error {
	s := h.sessions[id]
	if s == nil && len(h.sessions) < maxSessions {
		s = &session{held: map[uint64]uint64{}}
		h.sessions[id] = s
	}
	if s == nil || len(s.held) >= 2*proto.MaxHolds { // some may be closed and not yet reported
		return errs.New(errs.Limit, "the manager serves %d clients with open files, and %d files for each", maxSessions, proto.MaxHolds)
	}
	h.count[hold.Node]++
	h.drop(s, hold.Number)
	s.held[hold.Number], s.silent = hold.Node, 0
	return nil
}

func (h *holds) drop(s *session, number uint64) {
	node, held := s.held[number]
	if !held {
		return
	}
	delete(s.held, number)
	if h.count[node]--; h.count[node] > 0 {
		return
	}
	delete(h.count, node)
	if h.unnamed[node] {
		delete(h.unnamed, node)
		h.freed = append(h.freed, node)
	}
}

// connected notes the connection of a session's latest call.
func (h *holds) connected(id string, gone <-chan struct{}) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if s := h.sessions[id]; s != nil {
		s.gone, s.cutOff = gone, 0
	}
}

// unknown returns those of the holds that the session does not have.
func (h *holds) unknown(id string, all []proto.Hold) (unknown []proto.Hold) {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := h.sessions[id]
	for _, hold := range all {
		if hold.Node != proto.Root && (s == nil || s.held[hold.Number] != hold.Node) {
			unknown = append(unknown, hold)
		}
	}
	return unknown
}

// release drops holds, and returns the unnamed files that nobody holds any more.
func (h *holds) release(id string, numbers []uint64) (freed []uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if s := h.sessions[id]; s != nil {
		for _, number := range numbers {
			h.drop(s, number)
		}
		if len(s.held) == 0 && !s.stored {
			delete(h.sessions, id)
		}
	}
	freed, h.freed = h.freed, nil
	return freed
}

// reported renews a session's lease. It returns the holds that the report shows
// to be over, and whether the session is on record.
func (h *holds) reported(id string, report proto.Report) (over []uint64, stored bool) {
	listed := make(map[uint64]bool, len(report.Held))
	for _, hold := range report.Held {
		listed[hold.Number] = true
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	s := h.sessions[id]
	if s == nil {
		return nil, false
	}
	s.silent = 0
	h.stopAwaiting(s)
	for number := range s.held {
		if number <= report.Last && !listed[number] {
			over = append(over, number)
		}
	}
	return over, s.stored
}

func (h *holds) stopAwaiting(s *session) {
	if s.awaited {
		s.awaited = false
		h.awaited--
	}
}

// setStored notes that a session's record has been put or deleted.
func (h *holds) setStored(id string, stored bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.sessions[id] == nil {
		h.sessions[id] = &session{held: map[uint64]uint64{}}
	}
	h.sessions[id].stored = stored
}

// tick ends the sessions whose lease has run out, and returns those of them that
// are on record. It says when to look for unnamed files that nobody holds.
func (h *holds) tick() (ended []string, sweep bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for id, s := range h.sessions {
		select {
		case <-s.gone:
			s.cutOff++
		default:
		}
		if s.silent++; s.silent <= proto.TicksPerLease && s.cutOff <= cutOffTicks {
			continue
		}
		for number := range s.held {
			h.drop(s, number)
		}
		h.stopAwaiting(s)
		if delete(h.sessions, id); s.stored {
			ended = append(ended, id)
		}
	}
	h.grace = max(h.grace-1, 0)
	if h.sinceSweep++; h.sinceSweep >= proto.TicksPerLease && h.complete() {
		h.sinceSweep, sweep = 0, true
	}
	return ended, sweep
}

// complete reports whether every hold is known. The caller holds mu.
func (h *holds) complete() bool { return h.grace == 0 && h.awaited == 0 }

// condemn reports whether a file with no name may be destroyed. If so, nobody
// can take hold of it until pardon, which must follow the transaction's end.
func (h *holds) condemn(node uint64) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.count[node] > 0 {
		h.unnamed[node] = true
		return false
	}
	if h.pins > 0 {
		h.spared = true
		return false
	}
	if h.complete() {
		h.condemned[node]++
	}
	return h.complete()
}

// pin keeps every file from being destroyed, until unpin.
func (h *holds) pin() (unpin func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.pins++
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.pins--; h.pins == 0 && h.spared {
			h.spared, h.sinceSweep = false, proto.TicksPerLease
		}
	}
}

// held reports whether a file may be open.
func (h *holds) held(node uint64) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.count[node] > 0 || !h.complete()
}

func (h *holds) pardon(nodes []uint64) {
	if len(nodes) == 0 {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, node := range nodes {
		if h.condemned[node]--; h.condemned[node] == 0 {
			delete(h.condemned, node)
		}
	}
	h.pardoned.Broadcast()
}
