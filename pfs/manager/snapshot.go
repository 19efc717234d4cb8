package manager

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// A snapshot is a tree of ordinary nodes that carry its token, and so refuse
// every change. It is built with no name, listed as trash, and one transaction
// names it. One that is removed goes back to the trash in one transaction.

const (
	maxSnapshotsAtOnce = 16
	snapshotReport     = time.Second      // how long a call waits before it tells of progress
	snapshotPatience   = 30 * time.Second // for the client to ask again
)

var errReadOnly = errs.New(errs.ReadOnly, "read-only file system: it is part of a snapshot, which `nasd snapshot --remove` removes whole")

// checkReadOnly lets a snapshot's top directory be given a name, and nothing else.
func (c *change) checkReadOnly() error {
	for _, e := range c.edits {
		if e.after.Snapshot == 0 || c.who == itself || c.thawed {
			continue
		}
		moved := slices.ContainsFunc(c.entries, func(put entryEdit) bool { return !put.gone && put.entry.Node == e.after.ID })
		if !moved || !e.after.Mode.IsDir() {
			return errReadOnly
		}
	}
	return nil
}

// snapshots are those that are being made.
type snapshots struct {
	mu       sync.Mutex
	running  map[string]*snapshotRun // by session and token
	building sync.Map                // their copiers, by the number of the top directory
}

type snapshotRun struct {
	nodes   atomic.Int64
	abandon *time.Timer
	done    chan struct{}
	err     error
}

func (m *Manager) snapshot(ctx context.Context, who *actor, request proto.SnapshotRequest) (proto.SnapshotProgress, error) {
	if request.Token == 0 {
		return proto.SnapshotProgress{}, errs.New(errs.Invalid, "a snapshot needs a token")
	}
	run, err := m.runSnapshot(who, request)
	if err != nil {
		return proto.SnapshotProgress{}, err
	}
	select {
	case <-run.done:
		run.abandon.Reset(0) // a repeat finds the snapshot by its token
		return proto.SnapshotProgress{Nodes: run.nodes.Load(), Done: true}, run.err
	case <-time.After(snapshotReport):
		return proto.SnapshotProgress{Nodes: run.nodes.Load()}, nil
	case <-ctx.Done():
		return proto.SnapshotProgress{}, ctx.Err()
	}
}

// runSnapshot starts the work unless it is under way. It lasts while the client
// keeps asking.
func (m *Manager) runSnapshot(who *actor, request proto.SnapshotRequest) (*snapshotRun, error) {
	s, key := &m.snapshots, meta.NumberKey(who.session, request.Token)
	s.mu.Lock()
	defer s.mu.Unlock()
	if run := s.running[key]; run != nil {
		run.abandon.Reset(snapshotPatience)
		return run, nil
	}
	if len(s.running) == maxSnapshotsAtOnce {
		return nil, errs.New(errs.Conflict, "%d snapshots are being made; try again when one is done", maxSnapshotsAtOnce)
	}
	if s.running == nil {
		s.running = map[string]*snapshotRun{}
	}
	ctx, cancel := context.WithCancel(m.life)
	run := &snapshotRun{done: make(chan struct{})}
	run.abandon = time.AfterFunc(snapshotPatience, func() {
		cancel()
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.running[key] == run {
			delete(s.running, key)
		}
	})
	s.running[key] = run
	taker := *who
	taker.witness = nil // it outlives this call
	m.running.Go(func() {
		defer close(run.done)
		run.err = m.takeSnapshot(ctx, &taker, request, &run.nodes)
	})
	return run, nil
}

// placeForSnapshot reports whether an earlier attempt has finished.
func placeForSnapshot(r meta.Reader, who *actor, request proto.SnapshotRequest) (to place, done bool, err error) {
	if to, err = locate(r, who, request.To); err != nil || to.taken && to.node.Snapshot == request.Token {
		return to, err == nil, err
	}
	return to, false, to.admits(who, to.parent.Mode, proto.NoReplace)
}

// takeSnapshot copies the names of one moment, from one view of the store. No
// file is destroyed meanwhile, so the data of each is still there to clone.
func (m *Manager) takeSnapshot(ctx context.Context, who *actor, request proto.SnapshotRequest, nodes *atomic.Int64) error {
	defer m.holds.pin()()
	// This waits out the changes that had condemned a file before.
	if err := m.store.Update(ctx, func(meta.Txn) error { return nil }); err != nil {
		return err
	}
	copier := &copier{m: m, who: who, token: request.Token, nodes: nodes}
	defer copier.letGo()
	var done bool
	err := m.store.View(ctx, func(r meta.Reader) (err error) {
		var to place
		if to, done, err = placeForSnapshot(r, who, request); err != nil || done {
			return err
		}
		source, err := resolve(r, who, request.From)
		switch {
		case err != nil:
			return err
		case !source.Mode.IsDir():
			return errs.New(errs.NotDir, "not a directory; `nasd cp` makes a copy-on-write copy of a file")
		case !who.owns(source):
			return errNotOwner
		}
		return copier.copyTree(ctx, r, source, to.parent)
	})
	if err != nil || done {
		return err
	}
	return m.update(ctx, who, func(c *change) error {
		to, done, err := placeForSnapshot(c, who, request)
		if err != nil || done {
			return err
		}
		top, err := getNode(c, copier.top)
		if err == nil && top.Quota != to.parent.Quota {
			return errs.New(errs.Conflict, "the target's quota changed while the snapshot was made; try again")
		}
		c.Delete(trashKey(top.ID))
		return cmp.Or(err, c.attach(to, top))
	})
}

func (m *Manager) removeSnapshot(ctx context.Context, who *actor, ref proto.Ref) (struct{}, error) {
	return m.apply(ctx, who, func(c *change) error {
		p, err := locate(c, who, ref)
		if err == nil {
			err = p.occupied()
		}
		switch {
		case err != nil:
			return err
		case p.node.Snapshot == 0 || p.parent.Snapshot != 0:
			return errs.New(errs.Invalid, "it is not the top of a snapshot")
		case !who.owns(p.node):
			return errNotOwner
		}
		if err := who.mayDelete(p.parent, p.node); err != nil {
			return err
		}
		c.thawed = true
		c.detach(p)
		return meta.PutJSON(c, trashKey(p.node.ID), trash{Removed: true})
	})
}
