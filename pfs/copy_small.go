package pfs

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"

	"golang.org/x/sync/semaphore"

	"github.com/nasd/nasd/internal/stride"
	"github.com/nasd/nasd/pfs/internal/core"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// smallFile is the size up to which a copy reads a file in one piece.
const smallFile = 128 << 10

// putNew is put for a name that is new, and hidden until the copy is done. A small
// file can therefore be made in place, which saves a call to the manager. Any
// other takes one of the streams.
func (c *Client) putNew(ctx context.Context, name string, from io.Reader, info fs.FileInfo, options CopyOptions, streams *semaphore.Weighted) error {
	if info.Size() <= smallFile {
		data := make([]byte, info.Size()+1) // the last byte shows whether it has grown
		n, err := io.ReadFull(from, data)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return pathError("write", name, c.putSmall(ctx, name, data[:n], info.Mode().Perm(), options))
		}
		if err != nil {
			return err
		}
		from = io.MultiReader(bytes.NewReader(data), from)
	}
	if err := streams.Acquire(ctx, 1); err != nil {
		return err
	}
	defer streams.Release(1)
	return c.put(ctx, name, from, info.Mode().Perm(), options)
}

func (c *Client) putSmall(ctx context.Context, name string, data []byte, perm fs.FileMode, options CopyOptions) error {
	ref, err := refOf(name)
	if err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	// A file made after the copy has given up would keep its directory from being removed.
	file, err := c.core.Open(context.WithoutCancel(ctx), ref, core.OpenOptions{
		Access: proto.Write, Create: true, Exclusive: true, NoHold: true, Template: options.creating(perm).template(0, defaultFilePerm),
	})
	if err != nil {
		return err
	}
	defer file.Close()
	if err := file.Write(ctx, stride.Span(0, int64(len(data))), data); err != nil {
		return err
	}
	if options.Progress != nil {
		options.Progress(int64(len(data)))
	}
	return file.Sync(ctx)
}
