package locks

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/internal/pki"
	"github.com/nasd/nasd/internal/rpc"
)

// Config holds what a Service is built from.
type Config struct {
	Store meta.Store
	// Allow returns an error unless the caller of the handler that was given ctx
	// may lock the file.
	Allow func(ctx context.Context, file uint64) error
	Lease time.Duration // DefaultLease if zero
}

// Service is the manager's side.
type Service struct {
	config  Config
	settled chan struct{} // closed once no stored session has yet to claim
	stop    context.CancelFunc
	running sync.WaitGroup

	// roster is held, before mu, while a session begins or ends, so that the
	// store and the sessions agree.
	roster sync.Mutex

	mu        sync.Mutex
	table     table
	sessions  map[uint64]*session
	unclaimed int
	waiting   map[uint64]map[*session]bool // by file
}

type session struct {
	id      uint64
	holder  string
	claimed bool
	ending  bool
	turn    uint64
	silence int // sweeps since it was last heard from

	count   int             // of its locks
	files   map[uint64]bool // where it has them
	awaited map[uint64]bool // files
	changed map[uint64]bool // awaited files that it has yet to be told of
	news    chan struct{}
}

// Serve starts a service, which outlives ctx.
func Serve(ctx context.Context, config Config) (*Service, error) {
	config.Lease = cmp.Or(config.Lease, DefaultLease)
	s := &Service{
		config: config, settled: make(chan struct{}),
		table: table{}, sessions: map[uint64]*session{}, waiting: map[uint64]map[*session]bool{},
	}
	if err := s.loadSessions(ctx); err != nil {
		return nil, err
	}
	life, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.running.Go(func() { s.sweep(life) })
	return s, nil
}

// Register has the server answer the calls of a [Client].
func (s *Service) Register(server *rpc.Server) {
	clients := []pki.Role{pki.Admin, pki.User}
	claimCall.Handle(server, s.claim, clients...)
	setCall.Handle(server, s.set, clients...)
	renewCall.Handle(server, s.renew, clients...)
	leaveCall.Handle(server, s.leave, clients...)
}

// Close stops the service. Sessions stay in the store for its successor.
func (s *Service) Close() {
	s.stop()
	s.running.Wait()
}

// find returns the caller's session, or nil. It needs mu.
func (s *Service) find(ctx context.Context, id uint64) *session {
	if found := s.sessions[id]; found != nil && !found.ending && found.holder == rpc.CallerOf(ctx).Name {
		return found
	}
	return nil
}

var errOvertaken = errs.New(errs.Conflict, "a later call of the session came first")

func (s *Service) set(ctx context.Context, r request) (reply, error) {
	if err := r.Lock.check(); err != nil {
		return reply{}, err
	}
	s.mu.Lock()
	ss := s.find(ctx, r.Turn.Session)
	claimed, known := ss != nil && ss.claimed, ss != nil && ss.files[r.Lock.File]
	s.mu.Unlock()
	if !claimed {
		return reply{Unclaimed: true}, nil
	}
	if r.Lock.Mode != Unlocked {
		if !known {
			if err := s.config.Allow(ctx, r.Lock.File); err != nil {
				return reply{}, err
			}
		}
		select {
		case <-s.settled:
		case <-ctx.Done():
			return reply{}, ctx.Err()
		}
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.find(ctx, ss.id) != ss {
		return reply{Unclaimed: true}, nil
	}
	if r.Turn.Number < ss.turn {
		return reply{}, errOvertaken
	}
	ss.turn = r.Turn.Number
	want := held{r.Lock, ss.id}
	if blocker, refused := s.table.blocker(want); refused {
		if r.Wake {
			s.await(ss, want.File)
		}
		if blocker.session != ss.id {
			blocker.Owner, blocker.PID = 0, 0
		}
		return reply{Blocker: blocker.Lock}, nil
	}
	if r.Test {
		return reply{}, nil
	}
	return reply{}, s.grant(ss, want)
}

// grant records a lock that nothing blocks. It needs mu.
func (s *Service) grant(ss *session, want held) error {
	after := s.table.with(want)
	count := ss.count + len(after) - len(s.table[want.File])
	if count > MaxLocks {
		return errTooMany
	}
	if want.Mode != Exclusive && s.table.holds(want) {
		s.wake(want.File)
	}
	ss.count = count
	s.table.put(want.File, after)
	if slices.ContainsFunc(after, func(h held) bool { return h.session == ss.id }) {
		ss.files[want.File] = true
	} else {
		delete(ss.files, want.File)
	}
	return nil
}

var errTooMany = errs.New(errs.Limit, "a client may hold %d locks", MaxLocks)

// dropLocks needs mu.
func (s *Service) dropLocks(ss *session) {
	for file := range ss.files {
		s.table.put(file, slices.DeleteFunc(s.table[file], func(h held) bool { return h.session == ss.id }))
		s.wake(file)
	}
	clear(ss.files)
	ss.count = 0
}

// await has the session told when the file's locks next loosen. Past the limit
// it is not told, and finds out by asking again. It needs mu.
func (s *Service) await(ss *session, file uint64) {
	if len(ss.awaited)+len(ss.changed) >= MaxLocks {
		return
	}
	if s.waiting[file] == nil {
		s.waiting[file] = map[*session]bool{}
	}
	s.waiting[file][ss], ss.awaited[file] = true, true
}

// wake needs mu.
func (s *Service) wake(file uint64) {
	for ss := range s.waiting[file] {
		delete(ss.awaited, file)
		ss.changed[file] = true
		select {
		case ss.news <- struct{}{}:
		default:
		}
	}
	delete(s.waiting, file)
}

// renew extends a lease, and answers when there is news or a quarter of the
// lease has passed. A restart of the manager therefore reaches clients at once.
func (s *Service) renew(ctx context.Context, id uint64) (renewal, error) {
	s.mu.Lock()
	ss := s.find(ctx, id)
	if ss == nil || !ss.claimed {
		s.mu.Unlock()
		return renewal{Unclaimed: true}, nil
	}
	ss.silence = 0
	s.mu.Unlock()
	// Only the store can tell a manager that another has taken over, and from
	// then on it must extend no lease.
	if stored, err := s.stored(ctx, id); err != nil || !stored {
		return renewal{Unclaimed: true}, err
	}
	select {
	case <-ss.news:
	case <-time.After(s.config.Lease / 4):
	case <-ctx.Done():
		return renewal{}, ctx.Err()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	changed := slices.Collect(maps.Keys(ss.changed))
	clear(ss.changed)
	return renewal{Lease: s.config.Lease, Changed: changed}, nil
}
