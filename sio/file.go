// Package sio is strided, asynchronous and collective file I/O.
package sio

import (
	"context"

	"github.com/nasd/nasd/internal/offload"
	"github.com/nasd/nasd/pfs"
)

// Options say how a file is opened, and how it is made if it is new.
type Options struct {
	Write, Create, Exclusive, Truncate bool

	Layout     string
	StripeUnit int64
}

// File is an open file. It is safe for concurrent use.
type File struct {
	hook
	file *pfs.File
}

// Open opens a file, with one call to the manager.
func (c *Client) Open(ctx context.Context, name string, o Options) (*File, error) {
	file, err := c.files.Open(ctx, name, pfs.Options{
		Write: o.Write, Create: o.Create, Exclusive: o.Exclusive, Truncate: o.Truncate, Layout: o.Layout, StripeUnit: o.StripeUnit,
	})
	if err != nil {
		return nil, err
	}
	f := &File{file: file}
	f.hook = offload.NewHook(f.target)
	return f, nil
}

// Group is the ranks that make a collective call.
type Group interface {
	Rank() int
	Size() int
	Broadcast(ctx context.Context, root int, data []byte) ([]byte, error)
	AllGather(ctx context.Context, data []byte) ([][]byte, error)
	AllToAll(ctx context.Context, parts [][]byte) ([][]byte, error)
}

// Name returns the path that the file was opened by.
func (f *File) Name() string { return f.file.Name() }

// StripeUnit returns how many consecutive bytes go to one drive.
func (f *File) StripeUnit() int64 { return f.file.StripeUnit() }

// Host returns the name of the machine that holds the byte at offset.
func (f *File) Host(offset int64) string { return f.file.Host(offset) }

// Size asks the file's drives for its length.
func (f *File) Size(ctx context.Context) (int64, error) { return f.file.Size(ctx) }

// ReadAt implements io.ReaderAt.
func (f *File) ReadAt(p []byte, offset int64) (int, error) { return f.file.ReadAt(p, offset) }

// ReadAtContext is ReadAt under a context.
func (f *File) ReadAtContext(ctx context.Context, p []byte, offset int64) (int, error) {
	return f.file.ReadAtContext(ctx, p, offset)
}

// WriteAt implements io.WriterAt.
func (f *File) WriteAt(p []byte, offset int64) (int, error) { return f.file.WriteAt(p, offset) }

// WriteAtContext is WriteAt under a context.
func (f *File) WriteAtContext(ctx context.Context, p []byte, offset int64) (int, error) {
	return f.file.WriteAtContext(ctx, p, offset)
}

// Sync makes every write that has returned survive power loss.
func (f *File) Sync(ctx context.Context) error { return f.file.Sync(ctx) }

// Close syncs what f has written.
func (f *File) Close() error { return f.file.Close() }
