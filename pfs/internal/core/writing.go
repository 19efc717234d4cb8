package core

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/pfs/internal/proto"
	"github.com/nasd/nasd/pfs/internal/view"
)

// askPatience bounds a read's wait to learn whether it may be cached.
const askPatience = time.Second

// tenure is a File's part in cache consistency: its right to write, which keeps
// other clients from caching the file, and its own changes.
type tenure struct {
	mu     sync.Mutex
	writer proto.Writer // zero for a reader
	// Of a shared grant, the File gives back one share, and none if shares is zero.
	share, shares int
	writing       int  // changes under way
	unsure        bool // a change may still reach the drives
	returned      bool

	seen    uint64 // the view's stamp, when last looked at
	stamp   uint64 // counts the changes of seen that were not this File's
	askedAt time.Time
}

func newWriter(access proto.Access) proto.Writer {
	if access&proto.Write == 0 {
		return proto.Writer{}
	}
	return proto.Writer{ID: rand.Uint64() | 1}
}

func (t *tenure) grant() proto.Writer {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.writer
}

// changing runs a change of the file's data.
func (f *File) changing(change func() error) error {
	t := &f.tenure
	t.mu.Lock()
	if t.returned {
		t.mu.Unlock()
		return errs.Closed
	}
	t.writing++
	t.mu.Unlock()

	err := change()

	f.wrote()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.writing--
	if kind := errs.KindOf(err); kind == errs.Unavailable || kind == errs.Timeout || kind == errs.Canceled {
		t.unsure = true
	}
	return err
}

// wrote outdates what the client's other files have cached.
func (f *File) wrote() {
	t := &f.tenure
	t.mu.Lock()
	defer t.mu.Unlock()
	if before, after := f.client.view.Wrote(f.Node.ID); before == t.seen {
		t.seen = after
	}
}

// Sync implements [drive.Object]. In some layouts it is what makes writes visible.
func (f *File) Sync(ctx context.Context) error {
	if f.Access&proto.Write != 0 {
		defer f.wrote()
	}
	return f.Object.Sync(ctx)
}

// Write implements [drive.Object].
func (f *File) Write(ctx context.Context, list []drive.Range, from ...[]byte) error {
	return f.changing(func() error { return f.Object.Write(ctx, list, from...) })
}

// Truncate implements [drive.Object].
func (f *File) Truncate(ctx context.Context, size int64) error {
	return f.changing(func() error { return f.Object.Truncate(ctx, size) })
}

// Reserve implements [drive.Object].
func (f *File) Reserve(ctx context.Context, size int64) error {
	return f.changing(func() error { return f.Object.Reserve(ctx, size) })
}

// Attr implements [drive.Object]. It asks the drives unless the answer is promised.
func (f *File) Attr(ctx context.Context) (attr drive.Attr, err error) {
	stamp, attr, known := f.client.view.Data(f.Node.ID)
	if known {
		return attr, nil
	}
	if attr, err = f.Object.Attr(ctx); err == nil {
		f.client.view.Measured(f.Node.ID, stamp, attr)
	}
	return attr, err
}

// Stamp returns zero while the file's bytes must not be cached. Otherwise, for as
// long as it returns one value, only f has changed them. While it has no promise
// it asks the manager for one now and then.
func (f *File) Stamp(ctx context.Context) uint64 {
	c, t := f.client, &f.tenure
	stamp, ask := t.look(c.view, f.Node.ID)
	if ask {
		ctx, cancel := context.WithTimeout(ctx, askPatience)
		defer cancel()
		_, _ = Call(ctx, c, proto.Lookup, proto.LookupRequest{Ref: ByID(f.Node.ID)}) // the read goes to the drives meanwhile
		stamp, _ = t.look(c.view, f.Node.ID)
	}
	return stamp
}

func (t *tenure) look(v *view.View, id uint64) (stamp uint64, ask bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	promise := v.Promise(id)
	if promise.Data == 0 {
		if ask = promise.Left > 0 && !t.writer.Shared && time.Since(t.askedAt) >= view.AskEvery; ask {
			t.askedAt = time.Now()
		}
		return 0, ask
	}
	if promise.Data != t.seen {
		t.seen = promise.Data
		t.stamp++
	}
	return t.stamp, false
}

// Share prepares for other clients to use the file's capabilities. They pass what
// it returns to their files' Join.
func (f *File) Share(ctx context.Context) (writer uint64, err error) {
	t := &f.tenure
	t.mu.Lock()
	t.writer.Shared = t.writer.ID != 0
	w := t.writer
	t.mu.Unlock()
	if w.Shared && f.client.watcher.Load() != nil {
		// The manager takes this client for the only writer, and lets it cache.
		_, err = Call(ctx, f.client, proto.Renew, proto.RenewRequest{ID: f.Node.ID, Access: f.Access, Writer: w})
	}
	return w.ID, err
}

// Join says whose right to write an adopted file uses.
func (f *File) Join(writer uint64) {
	f.tenure.mu.Lock()
	defer f.tenure.mu.Unlock()
	f.tenure.writer = proto.Writer{ID: writer, Shared: writer != 0}
}

// SetShare says how many files share a right to write, and which of them f is.
// The right then goes back when all are closed, instead of when it expires.
func (f *File) SetShare(index, count int) {
	f.tenure.mu.Lock()
	defer f.tenure.mu.Unlock()
	f.tenure.share, f.tenure.shares = index, count
}

// giveBack ends the right to write, unless somebody may still be using it.
func (f *File) giveBack() {
	t := &f.tenure
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.writer.ID != 0 && !t.returned && t.writing == 0 && !t.unsure && (!t.writer.Shared || t.shares > 0) {
		f.client.returns.add(proto.Return{Node: f.Node.ID, Writer: t.writer.ID, Share: t.share, Shares: t.shares})
	}
	t.returned = true
}
