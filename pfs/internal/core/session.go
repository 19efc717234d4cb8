package core

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/rpc"
	"github.com/nasd/nasd/internal/wait"
	"github.com/nasd/nasd/pfs/internal/proto"
)

const (
	assumedLease = time.Minute // until the manager has said
	maxNews      = 256         // holds, and releases, that ride on one call
	farewell     = time.Second // how long Close tries to reach the manager
)

// session tells the manager which files the client has open, at no cost to Open
// or Close. Changes ride on other calls. Since those can be lost or overtaken,
// and a manager that restarts forgets them, a full report follows in the
// background, and is repeated as the lease's renewal.
type session struct {
	id      uint64
	manager *rpc.Client
	life    context.Context
	stop    context.CancelFunc

	mu       sync.Mutex
	lease    time.Duration
	last     uint64            // the highest number of a hold
	held     map[uint64]uint64 // nodes by number
	untold   map[uint64]uint64 // the part of held that the manager may not know
	released []uint64
	changed  bool // since the last report
	doubtful bool // the manager may count a hold that released does not list
	running  bool
}

func newSession(manager *rpc.Client) *session {
	s := &session{id: rand.Uint64(), manager: manager, lease: assumedLease, held: map[uint64]uint64{}, untold: map[uint64]uint64{}}
	s.life, s.stop = context.WithCancel(context.Background())
	return s
}

// begin numbers a hold whose node is not known yet.
func (s *session) begin() (uint64, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.held) >= proto.MaxHolds {
		return 0, errs.New(errs.Limit, "a client may have %d files open; close some", proto.MaxHolds)
	}
	s.last++
	s.held[s.last] = proto.Root
	return s.last, nil
}

// opened records a hold that the manager knows. Number zero is no hold.
func (s *session) opened(h proto.Hold, lease time.Duration) {
	if h.Number == 0 {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held[h.Number], s.lease = h.Node, lease
	s.stir()
}

func (s *session) adopted(h proto.Hold) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held[h.Number], s.untold[h.Number] = h.Node, h.Node
	s.stir()
}

func (s *session) release(number uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, held := s.held[number]; !held {
		return
	}
	delete(s.held, number)
	delete(s.untold, number)
	if len(s.released) < maxNews {
		s.released = append(s.released, number)
	} else {
		s.doubtful = true
	}
	s.stir()
}

// stir notes a change. The caller holds mu.
func (s *session) stir() {
	if s.changed = true; !s.running {
		s.running = true
		go s.run()
	}
}

// news returns the header of the next call. A hold rides on every call until
// one has returned, so that no removal by this client can overtake it.
func (s *session) news() proto.Header {
	s.mu.Lock()
	defer s.mu.Unlock()
	header := s.holdsHeader()
	header.Released, s.released = s.released, nil
	return header
}

// untoldHolds is news without the releases, which can make a call wait for a break.
func (s *session) untoldHolds() proto.Header {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.holdsHeader()
}

// allFitOneCall reports whether the next call will tell of every hold.
func (s *session) allFitOneCall() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.untold) <= maxNews
}

func (s *session) holdsHeader() proto.Header {
	header := proto.Header{Session: s.id}
	for number, node := range s.untold {
		if len(header.Held) == maxNews {
			break
		}
		header.Held = append(header.Held, proto.Hold{Number: number, Node: node})
	}
	return header
}

// told records how a call with that header ended.
func (s *session) told(header proto.Header, arrived bool) {
	if len(header.Held) == 0 && (arrived || len(header.Released) == 0) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if arrived {
		for _, h := range header.Held {
			delete(s.untold, h.Number)
		}
	}
	s.doubtful = true // a release may have been lost, or have overtaken its hold
	s.stir()
}

// idle reports whether the manager counts no hold. The caller holds mu.
func (s *session) idle() bool { return len(s.held) == 0 && len(s.released) == 0 && !s.doubtful }

// run reports for as long as there is anything to tell.
func (s *session) run() {
	for quiet := 1; ; quiet++ {
		s.mu.Lock()
		tick := s.lease / proto.TicksPerLease
		s.mu.Unlock()
		if wait.For(s.life, tick) != nil {
			return
		}
		s.mu.Lock()
		idle, due := s.idle(), s.changed || quiet >= proto.TicksPerLease/proto.ReportsPerLease
		s.running = !idle
		s.mu.Unlock()
		if idle {
			return
		}
		if due {
			s.report(s.life)
			quiet = 0
		}
	}
}

func (s *session) report(ctx context.Context) {
	s.mu.Lock()
	report := proto.Report{Last: s.last, Held: make([]proto.Hold, 0, len(s.held))}
	for number, node := range s.held {
		report.Held = append(report.Held, proto.Hold{Number: number, Node: node})
	}
	// A report that lists anything puts the session on record, until one lists nothing.
	s.released, s.changed, s.doubtful = nil, false, len(report.Held) > 0
	s.mu.Unlock()

	answer, err := proto.Keep.Call(ctx, s.manager, proto.Envelope[proto.Report]{Header: proto.Header{Session: s.id}, Body: report})

	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		s.doubtful = true
		return
	}
	s.lease = answer.Body
	for _, h := range report.Held {
		if h.Node != proto.Root {
			delete(s.untold, h.Number)
		}
	}
}

// end gives up every hold. If the manager does not hear of it, the lease ends them.
func (s *session) end() {
	s.mu.Lock()
	silent := s.idle() || s.life.Err() != nil
	s.stop()
	clear(s.held)
	s.mu.Unlock()
	if !silent {
		ctx, cancel := context.WithTimeout(context.Background(), farewell)
		defer cancel()
		s.report(ctx)
	}
}
