package manager

import (
	"context"
	"errors"
	"math/bits"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/callback"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// Drives tell the manager of no write, so it goes by who could write. Each grant
// of that right is stored before its capabilities are made, and stays until it
// is given back or they have expired. Expiry is counted in uptime, the time for
// which managers have run, so that no clock need agree with another.

const (
	writerPrefix = "f/w/"
	uptimeKey    = "f/uptime"

	sweepsPerLifetime = 16 // of a capability
	maxShares         = 1 << 17
	returnsPerChange  = meta.MaxChanges / 4
)

// writer is the record of a grant.
type writer struct {
	Until time.Duration `json:"until"` // uptime
	// Session is that of the only client that has the capabilities, if it caches.
	Session  callback.SessionID `json:"session,omitzero"`
	Shared   bool               `json:"shared,omitempty"`
	Sole     bool               `json:"sole,omitempty"`     // the file's maker has had it to itself: see soles
	Returned []byte             `json:"returned,omitempty"` // a bit for each share
}

func writersPrefix(id uint64) string     { return meta.NumberKey(writerPrefix, id) }
func writerKey(id, writer uint64) string { return meta.NumberKey(writersPrefix(id), writer) }

// writerNode returns the node in a writerKey.
func writerNode(key string) uint64 { return meta.KeyNumber(key[:len(key)-8]) }

func (m *Manager) loadUptime(r meta.Reader) error {
	uptime, _, err := meta.GetJSON[int64](r, uptimeKey)
	m.uptime.Store(uptime)
	return err
}

// writtenByOthers reports whether any client but the session's may write a file.
func writtenByOthers(r meta.Reader, id uint64, session callback.SessionID) (written bool, err error) {
	err = r.Scan(writersPrefix(id), "", func(key string, value []byte) (bool, error) {
		record, err := meta.DecodeJSON[writer](key, value)
		written = record.Session != session
		return !written, err
	})
	return written, err
}

// admitWriter stores or prolongs a grant, once no other client caches the file.
func (m *Manager) admitWriter(ctx context.Context, who *actor, id uint64, w proto.Writer) error {
	return m.update(ctx, who, func(c *change) error {
		old, _, err := meta.GetJSON[writer](c, writerKey(id, w.ID))
		if err != nil {
			return err
		}
		return c.putWriter(id, w, old)
	})
}

func (c *change) putWriter(id uint64, w proto.Writer, old writer) error {
	// Uptime lags by up to a sweep, and the capabilities are made a moment later.
	lifetime := c.m.storage.Lifetime()
	record := writer{
		Until:  time.Duration(c.m.uptime.Load()) + lifetime + 3*lifetime/sweepsPerLifetime,
		Shared: old.Shared || w.Shared || w.ID == 0, Sole: old.Sole, Returned: old.Returned,
	}
	if !record.Shared {
		record.Session = c.who.cache().Session
	}
	if record.Until == old.Until && record.Session == old.Session && record.Shared == old.Shared {
		return nil
	}
	if data := (callback.Subject{Node: id, Data: true}); record.Shared {
		c.sharedWrites = append(c.sharedWrites, data)
	} else {
		c.ownWrites = append(c.ownWrites, data)
	}
	return meta.PutJSON(c, writerKey(id, w.ID), record)
}

// giveBack needs no permission: only a grant's holders know its number.
func (m *Manager) giveBack(ctx context.Context, _ *actor, returns []proto.Return) (none struct{}, err error) {
	bad := func(r proto.Return) bool {
		return r.Writer == 0 || r.Share < 0 || r.Share >= max(r.Shares, 1) || r.Shares < 0
	}
	if len(returns) > proto.MaxReturns || slices.ContainsFunc(returns, bad) {
		return none, errs.New(errs.Invalid, "a call gives back up to %d grants, or shares of them", proto.MaxReturns)
	}
	for _, r := range returns {
		m.soles.drop(r.Node, r.Writer)
	}
	// The transactions run together, so that they share disk syncs.
	var group errgroup.Group
	group.SetLimit(16)
	for batch := range slices.Chunk(returns, returnsPerChange) {
		group.Go(func() error {
			return m.store.Update(ctx, func(txn meta.Txn) (err error) {
				for _, r := range batch {
					err = errors.Join(err, takeBack(txn, r))
				}
				return err
			})
		})
	}
	return none, group.Wait()
}

func takeBack(txn meta.Txn, r proto.Return) error {
	key := writerKey(r.Node, r.Writer)
	if r.Shares > 1 {
		record, found, err := meta.GetJSON[writer](txn, key)
		if !found || r.Shares > maxShares {
			return err
		}
		record.Returned = append(record.Returned, make([]byte, max(0, r.Share/8+1-len(record.Returned)))...)
		record.Returned[r.Share/8] |= 1 << (r.Share % 8)
		back := 0
		for _, b := range record.Returned {
			back += bits.OnesCount8(b)
		}
		if back < r.Shares {
			return meta.PutJSON(txn, key, record)
		}
	}
	txn.Delete(key)
	return nil
}

// sweepWriters counts the pause before it as uptime, and ends the grants that
// have expired.
func (m *Manager) sweepWriters(ctx context.Context) error {
	now := time.Duration(m.uptime.Load()) + m.storage.Lifetime()/sweepsPerLifetime
	if err := m.store.Update(ctx, func(txn meta.Txn) error { return meta.PutJSON(txn, uptimeKey, now) }); err != nil {
		return err
	}
	m.uptime.Store(int64(now))
	return m.pages(ctx, writerPrefix, func(keys []string) error {
		for batch := range slices.Chunk(keys, meta.MaxChanges) {
			if err := m.expireWriters(ctx, batch, now); err != nil {
				return err
			}
		}
		return nil
	})
}

func (m *Manager) expireWriters(ctx context.Context, keys []string, now time.Duration) error {
	var alone []uint64
	err := m.store.Update(ctx, func(txn meta.Txn) error {
		alone = nil
		for _, key := range keys {
			record, found, err := meta.GetJSON[writer](txn, key)
			if err != nil {
				return err
			}
			if found && record.Until < now {
				if txn.Delete(key); record.Sole {
					alone = append(alone, writerNode(key))
				}
			}
		}
		return nil
	})
	// A maker that has been idle with its file open would go on holding writes back.
	for _, id := range alone {
		err = errors.Join(err, m.endSoleUse(ctx, itself, id))
	}
	return err
}
