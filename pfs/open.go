package pfs

import (
	"bytes"
	"cmp"
	"context"
	"encoding/gob"
	"io/fs"

	"github.com/nasd/nasd/cheops"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/offload"
	"github.com/nasd/nasd/internal/sharing"
	"github.com/nasd/nasd/pfs/internal/core"
	"github.com/nasd/nasd/pfs/internal/proto"
)

const defaultFilePerm = 0o644

// sharingHook lets package sio cache a File's bytes.
type sharingHook = sharing.Hook

// Options say how a file is opened, and how it is made if it is new. The zero
// value opens a file that exists, for reading.
type Options struct {
	Write     bool // allow writing as well as reading; each of the next three implies it
	Create    bool // make the file if it does not exist
	Exclusive bool // make the file, and fail if it exists
	Truncate  bool // empty the file if it exists

	// Perm is the permission bits; by default 0644, and 0755 for a directory.
	Perm fs.FileMode
	// Layout is "stripe", "mirror:N", "ec:K+M" or "log:K+M". By default it is
	// inherited from the directory, or else the cluster's.
	Layout string
	// StripeUnit is how many consecutive bytes go to one drive. By default it
	// is inherited from the directory, or else 512 KiB.
	StripeUnit int64
}

func (o Options) template(kind, defaultPerm fs.FileMode) proto.Template {
	return proto.Template{
		Mode:     kind | cmp.Or(o.Perm, defaultPerm)&proto.Permissions,
		Striping: proto.Striping{Layout: o.Layout, Unit: o.StripeUnit},
	}
}

func access(write bool) proto.Access {
	if write {
		return proto.Write
	}
	return proto.Read
}

// Open opens a file, with one call to the manager. A file that exists keeps its
// layout. The file outlives ctx, and until it is closed its last name too.
func (c *Client) Open(ctx context.Context, name string, options Options) (*File, error) {
	create := options.Create || options.Exclusive
	write := options.Write || options.Truncate || create
	ref, err := targetOf(name)
	if err != nil {
		return nil, pathError("open", name, err)
	}
	object, err := c.core.Open(ctx, ref, core.OpenOptions{
		Access: access(write), Create: create, Exclusive: options.Exclusive, Template: options.template(0, defaultFilePerm),
	})
	if err != nil {
		return nil, pathError("open", name, err)
	}
	file := c.newFile(name, object)
	if options.Truncate && !object.Created {
		if err := file.Truncate(ctx, 0); err != nil {
			object.Close()
			return nil, err
		}
	}
	return file, nil
}

// lookup returns the node that a path leads to.
func (c *Client) lookup(ctx context.Context, name string) (proto.Node, error) {
	ref, err := targetOf(name)
	if err != nil {
		return proto.Node{}, err
	}
	return c.core.Lookup(ctx, ref)
}

func (c *Client) newFile(name string, object *core.File) *File {
	f := &File{client: c, name: name, writable: object.Access&proto.Write != 0, placement: object.Map(), object: object}
	f.hook, f.sharingHook = offload.NewHook(f.target), sharing.NewHook(object)
	return f
}

// handleFormat starts every handle.
const handleFormat = "nasd file handle 1\n"

type handle struct {
	Name   string
	ID     uint64
	Write  bool
	Map    cheops.Map
	Writer uint64
}

// Handle returns what another client of the cluster needs to open the file
// without asking the manager. It is a secret: for a while, it lets whoever
// holds it do with the file's data all that f can. If f can write, no client
// caches the file's data until that while is over, which takes about an hour.
func (f *File) Handle() ([]byte, error) {
	if err := f.check(false); err != nil {
		return nil, pathError("share", f.name, err)
	}
	writer, err := f.object.Share(context.Background())
	if err != nil {
		return nil, pathError("share", f.name, err)
	}
	encoded := bytes.NewBufferString(handleFormat)
	err = gob.NewEncoder(encoded).Encode(handle{f.name, f.object.Node.ID, f.writable, f.object.Map(), writer})
	return encoded.Bytes(), pathError("share", f.name, err)
}

// OpenHandle opens the file that gave the handle, and does no I/O.
func (c *Client) OpenHandle(encoded []byte) (*File, error) {
	body, known := bytes.CutPrefix(encoded, []byte(handleFormat))
	if !known {
		return nil, errs.New(errs.Unsupported, "the handle is not a %q; build all ranks with one version of nasd", handleFormat[:len(handleFormat)-1])
	}
	var h handle
	if err := gob.NewDecoder(bytes.NewReader(body)).Decode(&h); err != nil {
		return nil, errs.New(errs.Invalid, "the file handle is damaged: %w", err)
	}
	object, err := c.core.Adopt(context.Background(), proto.Node{ID: h.ID}, h.Map, access(h.Write))
	if err != nil {
		return nil, pathError("open", h.Name, err)
	}
	object.Join(h.Writer)
	return c.newFile(h.Name, object), nil
}
