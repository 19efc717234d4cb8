package manager

import (
	"context"
	"sync"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

const sweepsPerLease = 4

// silence counts, for each unnamed file, the sweeps since its client was last
// heard. Counting sweeps in memory, and not time, means that a manager which was
// down or stopped holds none of that against a client.
type silence struct {
	mu     sync.Mutex
	sweeps map[uint64]int
}

func (s *silence) heard(ids []uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range ids {
		delete(s.sweeps, id)
	}
}

// count adds a sweep to the files that are still unnamed, forgets all others,
// and returns those whose lease has ended.
func (s *silence) count(unnamed []uint64) (ended []uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	sweeps := make(map[uint64]int, len(unnamed))
	for _, id := range unnamed {
		if sweeps[id] = s.sweeps[id] + 1; sweeps[id] > sweepsPerLease {
			ended = append(ended, id)
		}
	}
	s.sweeps = sweeps
	return ended
}

func (m *Manager) hold(_ context.Context, ids []uint64) (struct{}, error) {
	m.silence.heard(ids)
	return struct{}{}, nil
}

func (m *Manager) sweepUnnamed(ctx context.Context) error {
	var unnamed []uint64
	err := m.store.View(ctx, func(r meta.Reader) error {
		unnamed = unnamed[:0]
		return r.Scan(unnamedPrefix, "", func(key string, _ []byte) (bool, error) {
			unnamed = append(unnamed, meta.KeyNumber(key))
			return true, nil
		})
	})
	if err != nil {
		return err
	}
	for _, id := range m.silence.count(unnamed) {
		if _, err := m.discard(ctx, id); err != nil {
			return err
		}
	}
	return nil
}

// takeUnnamed ends the lease of an unnamed file, and returns its node.
func takeUnnamed(txn meta.Txn, id uint64) (n node, found bool, err error) {
	if _, found, err = txn.Get(unnamedKey(id)); !found || err != nil {
		return n, false, err
	}
	txn.Delete(unnamedKey(id))
	n, err = getNode(txn, id)
	return n, err == nil, err
}

// discard destroys a file if it is still unnamed.
func (m *Manager) discard(ctx context.Context, id uint64) (struct{}, error) {
	return struct{}{}, m.store.Update(ctx, func(txn meta.Txn) error {
		n, found, err := takeUnnamed(txn, id)
		if !found {
			return err
		}
		return m.destroy(txn, n)
	})
}

func (m *Manager) link(ctx context.Context, request proto.MoveRequest) (struct{}, error) {
	return m.apply(ctx, func(txn meta.Txn) error {
		n, found, err := takeUnnamed(txn, request.From.From)
		if err != nil {
			return err
		}
		if !found {
			return errs.New(errs.NotExist, "the new file was discarded, because its client was silent for %v; write it again", m.lease)
		}
		to, err := locate(txn, request.To)
		if err != nil {
			return err
		}
		return m.replace(txn, to, n, request.Exclusive)
	})
}
