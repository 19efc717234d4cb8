package pfs

import (
	"context"
	"io/fs"
	"iter"
	"path"

	"github.com/nasd/nasd/pfs/internal/core"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// ReadDir yields a directory's entries in bytewise order of name, or an error
// as its last element. It fetches them a page at a time, so a directory of any
// size lists in bounded memory. An entry that stays in place for the whole
// listing comes exactly once.
func (c *Client) ReadDir(ctx context.Context, dir string) iter.Seq2[*Entry, error] {
	ref, err := targetOf(dir)
	if err != nil {
		return func(yield func(*Entry, error) bool) { yield(nil, pathError("list", dir, err)) }
	}
	return c.entries(ctx, ref, dir)
}

func (c *Client) entries(ctx context.Context, dir proto.Ref, name string) iter.Seq2[*Entry, error] {
	return func(yield func(*Entry, error) bool) {
		listing := listing{client: c, name: name, pages: c.core.List(dir)}
		for {
			entry, err := listing.read(ctx)
			if (entry == nil && err == nil) || !yield(entry, err) || err != nil {
				return
			}
		}
	}
}

// listing is a position in a directory.
type listing struct {
	client *Client
	name   string
	pages  *core.Listing
	dir    uint64
	page   []proto.Entry
	last   bool // page is the last one
}

// read returns the next entry, or nil after the last.
func (l *listing) read(ctx context.Context) (*Entry, error) {
	if len(l.page) == 0 && !l.last {
		reply, err := l.pages.Next(ctx)
		if err != nil {
			return nil, pathError("list", l.name, err)
		}
		l.page, l.last, l.dir = reply.Entries, !reply.More, reply.Dir
	}
	if len(l.page) == 0 {
		return nil, nil
	}
	entry := &Entry{ctx: ctx, client: l.client, dir: l.dir, dirName: l.name, entry: l.page[0]}
	l.page = l.page[1:]
	return entry, nil
}

// Entry is a name in a directory. It implements fs.DirEntry.
type Entry struct {
	ctx     context.Context // of the listing, since Info can take none
	client  *Client
	dir     uint64
	dirName string
	entry   proto.Entry
}

// Name returns the entry's name within its directory.
func (e *Entry) Name() string { return e.entry.Name }

// IsDir reports whether the entry is a directory.
func (e *Entry) IsDir() bool { return e.entry.Type.IsDir() }

// Type returns the type bits of the entry's mode.
func (e *Entry) Type() fs.FileMode { return e.entry.Type }

// Stat asks the manager and the drives about the entry. It follows no link.
func (e *Entry) Stat(ctx context.Context) (*Info, error) {
	return e.client.stat(ctx, core.ByID(e.entry.ID), e.path())
}

// Info is Stat under the context of the listing. Its result is an [*Info].
func (e *Entry) Info() (fs.FileInfo, error) { return fileInfo(e.Stat(e.ctx)) }

func (e *Entry) path() string { return path.Join(e.dirName, e.entry.Name) }
