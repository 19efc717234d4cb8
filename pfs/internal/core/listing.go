package core

import (
	"context"
	"errors"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/pfs/internal/dirobject"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// Listing goes through a directory a page at a time, in bytewise order of name
// and without "." and "..". An entry that stays in place throughout comes exactly
// once. It is for one goroutine, and needs no closing.
//
// Pages come from the cache, or else from the directory's object on a drive. The
// manager lists a directory that has no object, or whose object cannot be read.
type Listing struct {
	client *Client
	dir    Ref
	after  string

	parse   bool   // an object is welcome
	damaged uint64 // as in a ListRequest
	object  *dirobject.Reader
	from    proto.ListReply // which directory and version the object holds
}

// List starts a listing, and does no I/O.
func (c *Client) List(dir Ref) *Listing { return &Listing{client: c, dir: dir, parse: true} }

// ReadDir returns the page of a Listing that follows a name. Start with after
// empty, and resume, at any later time, after the last name seen.
func (c *Client) ReadDir(ctx context.Context, dir Ref, after string) (proto.ListReply, error) {
	// Only the cache can keep an object from one call to the next.
	return (&Listing{client: c, dir: dir, after: after, parse: c.view.Left() > 0}).Next(ctx)
}

// Next returns the next page, which has entries unless it is the last.
func (l *Listing) Next(ctx context.Context) (page proto.ListReply, err error) {
	c := l.client
	cached, object, known := c.view.List(l.dir, whoOf(ctx), l.after)
	if known && object == nil {
		return l.advance(cached), nil
	}
	if known && l.parse {
		l.object, l.from = object, cached
	}
	for {
		if l.object != nil {
			if page, err = l.readObject(ctx); err == nil || ctx.Err() != nil {
				break
			}
		}
		page, err = Call(ctx, c, proto.List, proto.ListRequest{Dir: l.dir, After: l.after, Parse: l.parse, Damaged: l.damaged})
		if err != nil || page.Object == nil || !l.parse {
			break
		}
		handle := c.Drives.Open(page.Object.Grant, drive.OpenOptions{FailFast: true})
		id := dirobject.ID{Dir: page.Dir, Version: page.Version}
		l.object, l.from = dirobject.NewReader(handle, id, page.Object.Size), page
	}
	if err != nil {
		return proto.ListReply{}, err
	}
	c.view.Listed(page, l.after, l.object)
	return l.advance(page), nil
}

// readObject gives up objects, for the rest of the listing, if it fails.
func (l *Listing) readObject(ctx context.Context) (page proto.ListReply, err error) {
	page = proto.ListReply{Dir: l.from.Dir, Version: l.from.Version}
	if page.Entries, page.More, err = l.object.After(ctx, l.after); err != nil {
		if l.object, l.parse = nil, false; !errors.Is(err, errs.Expired) {
			l.damaged = page.Version + 1
		}
	}
	return page, err
}

func (l *Listing) advance(page proto.ListReply) proto.ListReply {
	if l.dir = ByID(page.Dir); len(page.Entries) > 0 {
		l.after = page.Entries[len(page.Entries)-1].Name
	}
	return page
}
