package pfs

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/rpc"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// CreateUnnamed makes an empty file, open for writing, that nobody else sees
// until [File.Commit] gives it the name. A file that is closed first is
// discarded, and so is one whose client has been silent for a minute. Either
// way, whatever has the name now stays as it is.
//
// With Options.Exclusive, both calls fail if the name is taken.
func (c *Client) CreateUnnamed(ctx context.Context, name string, options Options) (*File, error) {
	made, err := c.lookup(ctx, name, proto.OpenRequest{
		Write: true, Unnamed: true, Exclusive: options.Exclusive, Template: options.template(defaultFilePerm),
	})
	if err != nil {
		return nil, pathError("create", name, err)
	}
	file, err := c.newFile(name, made.Node, made.Map, true)
	if err != nil {
		return nil, pathError("create", name, err)
	}
	file.unnamed, file.exclusive = true, options.Exclusive
	c.leases.add(made.Node.ID, made.Lease)
	return file, nil
}

// Commit syncs a file made by [Client.CreateUnnamed], and gives it its name in
// one atomic step, which replaces any file of that name. The file stays open.
func (f *File) Commit(ctx context.Context) error {
	f.naming.Lock()
	defer f.naming.Unlock()
	if !f.unnamed && !f.closed.Load() {
		return pathError("commit", f.name, errs.New(errs.Invalid, "the file already has its name"))
	}
	if err := f.Sync(ctx); err != nil {
		return err
	}
	if err := f.client.move(ctx, proto.Link, f.ref(), f.name, f.exclusive); err != nil {
		return pathError("commit", f.name, err)
	}
	f.unnamed = false
	f.client.leases.drop(f.id)
	return nil
}

// discard removes the file if it has no name, and reports whether it had none.
func (f *File) discard() bool {
	f.naming.Lock()
	defer f.naming.Unlock()
	if !f.unnamed {
		return false
	}
	f.unnamed = false
	f.client.leases.drop(f.id)
	// If this fails, the end of the lease removes the file.
	_, _ = proto.Discard.Call(context.Background(), f.client.manager, f.id)
	return true
}

// leases tells the manager which unnamed files still have a living client.
type leases struct {
	life    context.Context
	manager *rpc.Client
	start   sync.Once

	mu    sync.Mutex
	files map[uint64]struct{}
}

func (l *leases) add(id uint64, term time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.start.Do(func() {
		l.files = map[uint64]struct{}{}
		go l.renew(term / 6)
	})
	l.files[id] = struct{}{}
}

func (l *leases) drop(id uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.files, id)
}

func (l *leases) renew(period time.Duration) {
	for {
		select {
		case <-l.life.Done():
			return
		case <-time.After(period):
		}
		l.mu.Lock()
		ids := slices.Collect(maps.Keys(l.files))
		l.mu.Unlock()
		for page := range slices.Chunk(ids, proto.MaxPage) {
			// The next round tries again, and Commit reports a lease that was lost.
			_, _ = proto.Hold.Call(l.life, l.manager, page)
		}
	}
}
