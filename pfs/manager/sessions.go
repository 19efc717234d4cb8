package manager

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"slices"
	"time"

	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/callback"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// Promises are kept in memory, and only the sessions are stored. A new manager
// holds changes back until each of those has begun anew or has lost its lease.

const (
	defaultCacheLease = 4 * time.Second
	cacherPrefix      = "f/c/"
)

// cacher is the record of a caching client's session.
type cacher struct {
	Lease time.Duration `json:"lease"`
}

func cacherKey(id callback.SessionID) string {
	return meta.NumberKey(meta.NumberKey(cacherPrefix, id.High), id.Low)
}

func (m *Manager) inheritSessions(r meta.Reader) error {
	return r.Scan(cacherPrefix, "", func(key string, value []byte) (bool, error) {
		record, err := meta.DecodeJSON[cacher](key, value)
		m.callbacks.Inherit(callback.SessionID{High: meta.KeyNumber(key[:len(key)-8]), Low: meta.KeyNumber(key)}, record.Lease)
		return true, err
	})
}

func (m *Manager) beginSession(ctx context.Context, who *actor, previous callback.SessionID) (s proto.Session, err error) {
	ended := m.callbacks.End(previous)
	var random [16]byte
	rand.Read(random[:])
	s.ID = callback.SessionID{High: binary.BigEndian.Uint64(random[:]), Low: binary.BigEndian.Uint64(random[8:])}
	s.Lease = m.cacheLease
	if s.Identity, err = m.whoami(ctx, who, struct{}{}); err != nil {
		return s, err
	}
	if err := m.callbacks.Begin(s.ID); err != nil {
		return s, err
	}
	return s, m.store.Update(ctx, func(txn meta.Txn) error {
		if ended {
			txn.Delete(cacherKey(previous))
		}
		return meta.PutJSON(txn, cacherKey(s.ID), cacher{s.Lease})
	})
}

func (m *Manager) poll(ctx context.Context, _ *actor, poll callback.Poll) (callback.News, error) {
	// The store refuses a manager that has been replaced, which must renew no lease.
	if err := m.store.View(ctx, func(meta.Reader) error { return nil }); err != nil {
		return callback.News{}, err
	}
	return m.callbacks.Poll(ctx, poll), nil
}

func (m *Manager) endSession(ctx context.Context, _ *actor, id callback.SessionID) (none struct{}, err error) {
	if m.callbacks.End(id) {
		err = m.forgetSessions(ctx, id)
	}
	return none, err
}

func (m *Manager) sweepSessions(ctx context.Context) error {
	return m.forgetSessions(ctx, m.callbacks.Expire()...)
}

// forgetSessions deletes records. One that stays only costs the next manager a lease.
func (m *Manager) forgetSessions(ctx context.Context, ids ...callback.SessionID) error {
	for batch := range slices.Chunk(ids, meta.MaxChanges) {
		err := m.store.Update(ctx, func(txn meta.Txn) error {
			for _, id := range batch {
				txn.Delete(cacherKey(id))
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
