package pfs

import (
	"context"
	"errors"
	"io/fs"
	"path"
	"time"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// Info describes a file or directory. It implements fs.FileInfo.
type Info struct {
	ID       uint64 // stays through renames, and is never reused
	UID, GID uint32
	Links    int
	Created  time.Time
	Changed  time.Time // of the name or the attributes

	// For a directory, these two are what it passes on to the files made in it,
	// and zero values stand for the cluster's defaults.
	Layout     string
	StripeUnit int64

	Used     int64 // bytes stored, holes left out
	Reserved int64 // capacity set aside
	Label    []byte

	name     string
	size     int64
	mode     fs.FileMode
	modified time.Time
}

func newInfo(name string, node proto.Node, attr drive.Attr) *Info {
	info := &Info{
		ID: node.ID, UID: node.UID, GID: node.GID, Links: int(node.Links),
		Created: node.Created, Changed: node.Changed,
		Layout: node.Striping.Layout, StripeUnit: node.Striping.Unit,
		Used: attr.Used, Reserved: attr.Reserved, Label: node.Label,
		name: path.Base(name), size: attr.Size, mode: node.Mode, modified: attr.Modified,
	}
	if info.modified.IsZero() {
		info.modified = node.Modified
	}
	return info
}

// Name returns the last element of the path.
func (i *Info) Name() string { return i.name }

// Size returns a file's length in bytes, and zero for a directory.
func (i *Info) Size() int64 { return i.size }

// Mode returns the type and permission bits.
func (i *Info) Mode() fs.FileMode { return i.mode }

// ModTime returns when a file's data or a directory's entries last changed.
func (i *Info) ModTime() time.Time { return i.modified }

// IsDir reports whether this is a directory.
func (i *Info) IsDir() bool { return i.mode.IsDir() }

// Sys returns nil.
func (i *Info) Sys() any { return nil }

// Stat describes a file or directory. A file's size comes from its drives.
func (c *Client) Stat(ctx context.Context, name string) (*Info, error) {
	ref, err := refOf(name)
	if err != nil {
		return nil, pathError("stat", name, err)
	}
	return c.stat(ctx, ref, name)
}

// stat asks again if the file was replaced between the manager's answer and the
// drives', so that a name which always exists never seems to be missing.
func (c *Client) stat(ctx context.Context, ref proto.Ref, name string) (*Info, error) {
	for gone := uint64(proto.Root); ; {
		found, err := proto.Open.Call(ctx, c.manager, proto.OpenRequest{Ref: ref})
		if err != nil {
			return nil, pathError("stat", name, err)
		}
		info, err := c.describe(ctx, found, name)
		if !errors.Is(err, errs.NotExist) || found.Node.ID == gone {
			return info, err
		}
		gone = found.Node.ID
	}
}

func (c *Client) describe(ctx context.Context, found proto.OpenReply, name string) (*Info, error) {
	if found.Node.Mode.IsDir() {
		return newInfo(name, found.Node, drive.Attr{}), nil
	}
	file, err := c.newFile(name, found.Node, found.Map, false)
	if err != nil {
		return nil, pathError("stat", name, err)
	}
	defer file.Close()
	return file.describe(ctx, found.Node)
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

// Stat asks the manager and the drives about the entry's file or directory.
func (e *Entry) Stat(ctx context.Context) (*Info, error) {
	return e.client.stat(ctx, proto.Ref{From: e.entry.ID}, e.path())
}

// Info is Stat under the context of the listing. Its result is an [*Info].
func (e *Entry) Info() (fs.FileInfo, error) { return fileInfo(e.Stat(e.ctx)) }

func (e *Entry) path() string { return path.Join(e.dirName, e.entry.Name) }

// fileInfo keeps a nil *Info from becoming an interface that is not nil.
func fileInfo(info *Info, err error) (fs.FileInfo, error) {
	if err != nil {
		return nil, err
	}
	return info, nil
}
