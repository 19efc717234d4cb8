package manager

import (
	"context"
	"sync"

	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/callback"
)

// Nobody but its maker has a capability for a new file, so nobody can tell if the
// maker holds writes back. It may do so until its callback on the file's data is
// broken, and acknowledges the break only when the writes are on the drives. The
// manager breaks it before it lets another client at the data, or looks itself.

// maxSoles bounds the files that their makers have to themselves.
const maxSoles = 1 << 16

// soles lists those files. The writers' records keep the list across a restart.
type soles struct {
	mu    sync.RWMutex
	files map[uint64]sole
}

type sole struct {
	writer  uint64
	session string // empty after a restart, which breaks every callback
}

func (s *soles) load(r meta.Reader) error {
	s.files = map[uint64]sole{}
	return r.Scan(writerPrefix, "", func(key string, value []byte) (bool, error) {
		record, err := meta.DecodeJSON[writer](key, value)
		if record.Sole {
			s.files[writerNode(key)] = sole{writer: meta.KeyNumber(key)}
		}
		return true, err
	})
}

// add must come before the file's commit, so that no other client comes first. It
// refuses a number that is listed: of two transactions that have drawn one
// number, either may be the one that commits.
func (s *soles) add(id uint64, owner sole) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, listed := s.files[id]; listed || len(s.files) >= maxSoles {
		return false
	}
	s.files[id] = owner
	return true
}

func (s *soles) get(id uint64) (owner sole, found bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	owner, found = s.files[id]
	return owner, found
}

func (s *soles) drop(id, writer uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.files[id].writer == writer {
		delete(s.files, id)
	}
}

// beginSoleUse lists a file that the change makes, unless the change is given up.
func (c *change) beginSoleUse(id, writer uint64) bool {
	added := c.m.soles.add(id, sole{writer, c.who.session})
	if added {
		c.undo = append(c.undo, func() { c.m.soles.drop(id, writer) })
	}
	return added
}

// endSoleUse returns when no other client than the actor's holds back writes to
// the file, which takes at most a lease.
func (m *Manager) endSoleUse(ctx context.Context, who *actor, id uint64) error {
	owner, found := m.soles.get(id)
	if !found || owner.session != "" && owner.session == who.session {
		return nil
	}
	guard := m.callbacks.Change(callback.SessionID{}, nil)
	defer guard.End()
	guard.Fence(callback.Subject{Node: id, Data: true})
	if err := guard.Wait(ctx); err != nil {
		return err
	}
	m.soles.drop(id, owner.writer)
	return nil
}
