package manager

import (
	"context"
	"errors"
	"log/slog"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/dirobject"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// list answers with the directory's object if it has one, and otherwise with a page.
func (m *Manager) list(ctx context.Context, who *actor, request proto.ListRequest) (reply proto.ListReply, err error) {
	err = m.store.View(ctx, func(r meta.Reader) error {
		dir, err := observe(r, who, request.Dir)
		switch {
		case err != nil:
			return err
		case !dir.Mode.IsDir():
			return errs.NotDir
		case !who.may(dir, proto.Read):
			return errs.Permission
		}
		reply = proto.ListReply{Dir: dir.ID, Version: dir.Version, Object: m.listings.offer(dir, request)}
		if reply.Object == nil {
			reply.Entries, reply.More, err = page(r, dir.ID, request.After)
		}
		return err
	})
	if err == nil && len(reply.Entries) > 0 {
		m.listings.served(reply.Dir, reply.Version, len(reply.Entries))
	}
	return reply, err
}

func page(r meta.Reader, dir uint64, after string) (entries []proto.Entry, more bool, err error) {
	prefix := entriesPrefix(dir)
	err = r.Scan(prefix, prefix+after+"\x00", func(key string, value []byte) (bool, error) {
		if more = len(entries) == proto.MaxPage; more {
			return false, nil
		}
		e, err := meta.DecodeJSON[entry](key, value)
		entries = append(entries, proto.Entry{Name: key[len(prefix):], ID: e.Node, Type: e.Type})
		return true, err
	})
	return entries, more, err
}

// buildListings writes directories' objects, one at a time, until ctx ends.
func (m *Manager) buildListings(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case dir := <-m.listings.builds:
			version, wanted := m.listings.due(dir)
			if !wanted {
				continue
			}
			err := m.buildListing(ctx, dirobject.ID{Dir: dir, Version: version})
			if err != nil && ctx.Err() == nil && !errors.Is(err, errs.Conflict) && !errors.Is(err, errs.NotExist) {
				slog.Info("file manager: a directory got no object, and is listed by the manager", "directory", dir, "error", err)
			}
		}
	}
}

// buildListing gives up as soon as the directory changes.
func (m *Manager) buildListing(ctx context.Context, id dirobject.ID) error {
	var size int64
	var count int
	object, err := m.storage.NewScratch(ctx)
	if err != nil {
		m.listings.built(id.Dir, id.Version, nil, 0, 0)
		return err
	}
	defer func() { m.listings.built(id.Dir, id.Version, object, size, count) }()
	w := dirobject.NewWriter(object.Open(), id)
	for after, more := "", true; more; {
		var entries []proto.Entry
		err := m.store.View(ctx, func(r meta.Reader) error {
			dir, err := getNode(r, id.Dir)
			if err == nil && dir.Version != id.Version {
				err = errs.Conflict
			}
			if err == nil {
				entries, more, err = page(r, id.Dir, after)
			}
			return err
		})
		if count += len(entries); err == nil {
			err = w.Add(ctx, entries)
		}
		if err != nil {
			return err
		}
		if more {
			after = entries[len(entries)-1].Name
		}
	}
	written, err := w.Finish(ctx)
	if err == nil {
		size = written
	}
	return err
}

// collectListings removes stale objects until ctx ends. The next manager removes
// any that it leaves.
func (m *Manager) collectListings(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-m.listings.litter:
		}
		for _, object := range m.listings.takeStale() {
			if err := object.Remove(ctx); err != nil && ctx.Err() == nil {
				slog.Warn("file manager: removing a directory's old object failed", "error", err)
			}
		}
	}
}
