package locks

import (
	"context"
	"log/slog"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/internal/rpc"
	"github.com/nasd/nasd/internal/wait"
)

const (
	format        = "nasd locks 1"
	formatKey     = "f/l/format"
	sessionPrefix = "f/l/s/"

	// A lease is counted in sweeps and not by the clock, so that a manager that
	// was itself stopped for a while does not blame its clients.
	sweepsPerLease = 8
)

type sessionRecord struct{ Holder string }

func sessionKey(id uint64) string { return meta.NumberKey(sessionPrefix, id) }

func newSession(id uint64, holder string) *session {
	return &session{
		id: id, holder: holder, news: make(chan struct{}, 1),
		files: map[uint64]bool{}, awaited: map[uint64]bool{}, changed: map[uint64]bool{},
	}
}

func (s *Service) loadSessions(ctx context.Context) error {
	if err := meta.CheckFormat(ctx, s.config.Store, formatKey, format); err != nil {
		return err
	}
	err := s.config.Store.View(ctx, func(r meta.Reader) error {
		clear(s.sessions)
		return r.Scan(sessionPrefix, "", func(key string, value []byte) (bool, error) {
			record, err := meta.DecodeJSON[sessionRecord](key, value)
			s.sessions[meta.KeyNumber(key)] = newSession(meta.KeyNumber(key), record.Holder)
			return true, err
		})
	})
	if s.unclaimed = len(s.sessions); s.unclaimed == 0 {
		close(s.settled)
	}
	return err
}

func (s *Service) stored(ctx context.Context, id uint64) (found bool, err error) {
	err = s.config.Store.View(ctx, func(r meta.Reader) (err error) {
		_, found, err = r.Get(sessionKey(id))
		return err
	})
	return found, err
}

func (s *Service) claim(ctx context.Context, c claim) (claimReply, error) {
	if len(c.Locks) > MaxLocks {
		return claimReply{}, errTooMany
	}
	lost := claimReply{Lost: true}
	allowed := map[uint64]bool{}
	for _, l := range c.Locks {
		if err := l.check(); err != nil {
			return claimReply{}, err
		}
		if !allowed[l.File] {
			// A file that is gone leaves a lock that harms nobody.
			switch err := s.config.Allow(ctx, l.File); {
			case errs.KindOf(err) == errs.Permission:
				return lost, nil
			case err != nil && errs.KindOf(err) != errs.NotExist:
				return claimReply{}, err
			}
			allowed[l.File] = true
		}
	}

	s.roster.Lock()
	defer s.roster.Unlock()
	s.mu.Lock()
	ss, taken, full := s.find(ctx, c.Turn.Session), s.sessions[c.Turn.Session] != nil, len(s.sessions) >= MaxSessions
	s.mu.Unlock()
	switch {
	case ss != nil:
		if stored, err := s.stored(ctx, ss.id); err != nil || !stored {
			return lost, err
		}
	case taken || len(c.Locks) > 0:
		return lost, nil
	case full:
		return claimReply{}, errs.New(errs.Limit, "%d clients use locks, which is the limit", MaxSessions)
	default:
		ss = newSession(c.Turn.Session, rpc.CallerOf(ctx).Name)
		ss.claimed = true
		err := s.config.Store.Update(ctx, func(txn meta.Txn) error {
			return meta.PutJSON(txn, sessionKey(ss.id), sessionRecord{ss.holder})
		})
		if err != nil {
			return claimReply{}, err
		}
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if c.Turn.Number < ss.turn {
		return claimReply{}, errOvertaken
	}
	s.sessions[ss.id], ss.turn, ss.silence = ss, c.Turn.Number, 0
	s.dropLocks(ss)
	defer s.countClaimed(ss)
	for _, l := range c.Locks {
		if _, refused := s.table.blocker(held{l, ss.id}); refused || s.grant(ss, held{l, ss.id}) != nil {
			ss.ending = true
			return lost, nil
		}
	}
	return claimReply{Lease: s.config.Lease}, nil
}

// countClaimed notes that no lock need wait for the session any more. It needs mu.
func (s *Service) countClaimed(ss *session) {
	if !ss.claimed {
		ss.claimed = true
		if s.unclaimed--; s.unclaimed == 0 {
			close(s.settled)
		}
	}
}

func (s *Service) leave(ctx context.Context, id uint64) (struct{}, error) {
	s.mu.Lock()
	ss := s.find(ctx, id)
	if ss != nil {
		ss.ending = true
	}
	s.mu.Unlock()
	if ss == nil {
		return struct{}{}, nil
	}
	return struct{}{}, s.end(ctx, ss)
}

// end removes a session that is marked as ending, from the store first.
func (s *Service) end(ctx context.Context, ss *session) error {
	s.roster.Lock()
	defer s.roster.Unlock()
	s.mu.Lock()
	gone := s.sessions[ss.id] != ss
	s.mu.Unlock()
	if gone {
		return nil
	}
	err := s.config.Store.Update(ctx, func(txn meta.Txn) error {
		txn.Delete(sessionKey(ss.id))
		return nil
	})
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.sessions, ss.id)
	s.dropLocks(ss)
	for file := range ss.awaited {
		if delete(s.waiting[file], ss); len(s.waiting[file]) == 0 {
			delete(s.waiting, file)
		}
	}
	s.countClaimed(ss)
	return nil
}

// sweep ends the sessions whose leases have run out, until ctx ends.
func (s *Service) sweep(ctx context.Context) {
	for wait.For(ctx, s.config.Lease/sweepsPerLease) == nil {
		for _, ss := range s.lapsed() {
			if err := s.end(ctx, ss); err != nil && ctx.Err() == nil {
				slog.Warn("locks: ending a silent client's session failed, and will be tried again", "error", err)
			}
		}
	}
}

func (s *Service) lapsed() (lapsed []*session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, ss := range s.sessions {
		if ss.silence++; ss.silence > sweepsPerLease || ss.ending {
			ss.ending = true
			lapsed = append(lapsed, ss)
		}
	}
	return lapsed
}
