package pfs

import (
	"context"
	"errors"
	"io"
	"io/fs"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/pfs/internal/core"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// FS returns the cluster's files, read-only, for code written against io/fs.
// The result is also an fs.StatFS and an fs.ReadLinkFS, and its files are also
// io.ReaderAt and io.Seeker. Every call made through it runs under ctx.
func (c *Client) FS(ctx context.Context) fs.FS { return fileSystem{ctx, c} }

type fileSystem struct {
	ctx    context.Context
	client *Client
}

func (s fileSystem) Stat(name string) (fs.FileInfo, error) {
	if !fs.ValidPath(name) {
		return nil, pathError("stat", name, errs.Invalid)
	}
	return fileInfo(s.client.Stat(s.ctx, name))
}

func (s fileSystem) Open(name string) (fs.File, error) {
	if !fs.ValidPath(name) {
		return nil, pathError("open", name, errs.Invalid)
	}
	for {
		file, err := s.client.Open(s.ctx, name, Options{})
		if err == nil {
			return fsFile{s.ctx, file}, nil
		}
		if !errors.Is(err, errs.IsDir) {
			return nil, err
		}
		node, err := s.client.lookup(s.ctx, name)
		if err != nil {
			return nil, pathError("open", name, err)
		}
		if node.Mode.IsDir() {
			return &fsDir{ctx: s.ctx, node: node, listing: listing{client: s.client, name: name, pages: s.client.core.List(core.ByID(node.ID))}}, nil
		}
	}
}

// Lstat implements fs.ReadLinkFS.
func (s fileSystem) Lstat(name string) (fs.FileInfo, error) {
	if !fs.ValidPath(name) {
		return nil, pathError("stat", name, errs.Invalid)
	}
	return fileInfo(s.client.Lstat(s.ctx, name))
}

// ReadLink implements fs.ReadLinkFS.
func (s fileSystem) ReadLink(name string) (string, error) {
	if !fs.ValidPath(name) {
		return "", pathError("read link", name, errs.Invalid)
	}
	return s.client.Readlink(s.ctx, name)
}

type fsFile struct {
	ctx  context.Context
	file *File
}

func (f fsFile) Read(p []byte) (int, error) { return f.file.read(f.ctx, p) }
func (f fsFile) Stat() (fs.FileInfo, error) { return fileInfo(f.file.Stat(f.ctx)) }
func (f fsFile) Close() error               { return f.file.Close() }

func (f fsFile) ReadAt(p []byte, offset int64) (int, error) {
	return f.file.ReadAtContext(f.ctx, p, offset)
}

func (f fsFile) Seek(offset int64, whence int) (int64, error) {
	return f.file.seek(f.ctx, offset, whence)
}

type fsDir struct {
	ctx     context.Context
	node    proto.Node
	listing listing
}

func (d *fsDir) Read([]byte) (int, error) { return 0, pathError("read", d.listing.name, errs.IsDir) }
func (d *fsDir) Close() error             { return nil }

func (d *fsDir) Stat() (fs.FileInfo, error) {
	return fileInfo(newInfo(d.listing.name, core.Attr{Node: d.node}, nil))
}

func (d *fsDir) ReadDir(n int) ([]fs.DirEntry, error) {
	var entries []fs.DirEntry
	for n <= 0 || len(entries) < n {
		entry, err := d.listing.read(d.ctx)
		if err != nil {
			return entries, err
		}
		if entry == nil {
			break
		}
		entries = append(entries, entry)
	}
	if n > 0 && len(entries) == 0 {
		return nil, io.EOF
	}
	return entries, nil
}
