// Package manager is the file manager: it keeps the tree of names, and hands
// out access to the objects behind them. No file data passes through it.
//
// It shares a process and a metadata store with the storage manager, so a name
// and its object come and go in one transaction. Its keys, with numbers as
// eight big-endian bytes:
//
//	f/format                   "nasd file manager 1"
//	f/last                     the last node number given out; the root is 0
//	f/n/ node                  the node: type, owner, mode, times, links, object
//	f/e/ directory name        an entry: the node it names, and that node's type
//	f/b/ node directory name   the same entry backwards, to find a node's path
//	f/o/ object                the node that owns an object
//	f/u/ node                  marks a file that lives only under a client's lease
//	f/period                   the number of the present period of receipts
//	f/r/ period call           a receipt: the outcome of a call that may be repeated
//
// Values are JSON, so records can gain fields. No transaction grows with the
// size of a directory or a tree.
package manager

import (
	"cmp"
	"context"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"time"

	storage "github.com/nasd/nasd/cheops/manager"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/internal/pki"
	"github.com/nasd/nasd/internal/rpc"
	"github.com/nasd/nasd/pfs/internal/proto"
)

const format = "nasd file manager 1"

// Config holds what a Manager is built from.
type Config struct {
	Store   meta.Store
	Storage *storage.Manager // which must use the same Store
	// Lease is how long an unnamed file outlives its silent client. The default
	// is a minute.
	Lease time.Duration
}

// Manager serves the calls of package pfs.
type Manager struct {
	store   meta.Store
	storage *storage.Manager
	lease   time.Duration
	silence silence

	stop    context.CancelFunc
	running sync.WaitGroup
}

// Open starts a file manager, with an empty root if the store is new. It
// refuses a store in a format that it does not know. The manager outlives ctx.
func Open(ctx context.Context, config Config) (*Manager, error) {
	if err := meta.CheckFormat(ctx, config.Store, formatKey, format); err != nil {
		return nil, err
	}
	if err := config.Store.Update(ctx, makeRoot); err != nil {
		return nil, err
	}
	life, stop := context.WithCancel(context.Background())
	m := &Manager{store: config.Store, storage: config.Storage, lease: cmp.Or(config.Lease, time.Minute), stop: stop}
	m.storage.SetNamer(m.pathOfObject)
	m.running.Go(func() { repeat(life, m.lease/sweepsPerLease, m.sweepUnnamed) })
	m.running.Go(func() { repeat(life, receiptPeriod/8, m.sweepReceipts) })
	return m, nil
}

func makeRoot(txn meta.Txn) error {
	if _, found, err := txn.Get(nodeKey(proto.Root)); found || err != nil {
		return err
	}
	root := newNode(fs.ModeDir, proto.Template{Perm: 0o755, UID: uint32(os.Getuid()), GID: uint32(os.Getgid())})
	root.Links = 2
	return putNode(txn, root)
}

// repeat runs a chore after each pause, until ctx ends.
func repeat(ctx context.Context, pause time.Duration, chore func(context.Context) error) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		if err := chore(ctx); err != nil && ctx.Err() == nil {
			slog.Warn("file manager: cleaning up failed, and will be tried again", "error", err)
		}
	}
}

// Register has the server answer the file manager's calls.
func (m *Manager) Register(s *rpc.Server) {
	clients := []pki.Role{pki.Admin, pki.User}
	proto.Open.Handle(s, m.open, clients...)
	proto.Renew.Handle(s, m.renew, clients...)
	proto.List.Handle(s, m.list, clients...)
	proto.Mkdir.Handle(s, m.mkdir, clients...)
	proto.Remove.Handle(s, m.remove, clients...)
	proto.Rename.Handle(s, m.rename, clients...)
	proto.Clone.Handle(s, m.clone, clients...)
	proto.Change.Handle(s, m.change, clients...)
	proto.Link.Handle(s, m.link, clients...)
	proto.Hold.Handle(s, m.hold, clients...)
	proto.Discard.Handle(s, m.discard, clients...)
}

// Close stops the manager's background work. It leaves the store open.
func (m *Manager) Close() error {
	m.stop()
	m.running.Wait()
	return nil
}
