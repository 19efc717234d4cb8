package pfs_test

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/nasd/nasd/pfs"
)

func TestSnapshots(t *testing.T) {
	t.Parallel()
	shared := newSite(t, 3)
	for name, test := range map[string]func(site){"keeps": snapshotKeeps, "moment": snapshotIsOfOneMoment, "quota": snapshotInAQuota} {
		t.Run(name, func(t *testing.T) { test(shared.connect(t)) })
	}
}

// describe lists what a snapshot must keep.
func (s site) describe(top string) (lines []string) {
	s.t.Helper()
	var walk func(name string)
	walk = func(name string) {
		info, err := s.Lstat(s.t.Context(), top+name)
		s.ok(err)
		attrs, err := s.Xattrs(s.t.Context(), top+name)
		s.ok(err)
		lines = append(lines, fmt.Sprint(name, info.Mode(), info.Size(), info.ModTime().UnixNano(), info.UID, info.GID, info.Links, attrs))
		if info.IsDir() {
			for _, entry := range s.names(top + name) {
				walk(name + "/" + entry)
			}
		}
	}
	walk("")
	return lines
}

func snapshotKeeps(s site) {
	ctx := s.t.Context()
	s.mkdirs("/tree/sub/empty")
	for _, layout := range everyLayout {
		s.ok(s.SetLayout(ctx, "/tree", layout, 0))
		s.put("/tree/"+layout, layout)
	}
	s.put("/tree/sub/f", "old")
	s.ok(errors.Join(
		s.Link(ctx, "/tree/sub/f", "/tree/same"), s.Symlink(ctx, "sub/f", "/tree/link"), s.SetXattr(ctx, "/tree/same", "user.a", []byte("b")),
		s.Chown(ctx, "/tree/same", 7, 8), s.Chmod(ctx, "/tree/sub", 0o710|fs.ModeSticky), s.Chtimes(ctx, "/tree/stripe", time.Unix(1, 0), time.Unix(2, 0))))
	want := s.describe("/tree")
	s.ok(s.Snapshot(ctx, "/tree", "/tree/.one", nil))
	s.ok(s.Snapshot(ctx, "/tree", "/two", nil))
	s.fails(s.Snapshot(ctx, "/tree", "/two", nil), fs.ErrExist)
	s.fails(s.Snapshot(ctx, "/tree/same", "/three", nil), syscall.ENOTDIR)
	if slices.Contains(s.names("/two"), ".one") {
		s.t.Error("a snapshot holds an earlier one")
	}
	s.ok(s.Rename(ctx, "/tree/.one", "/one"))
	s.put("/tree/same", "new")
	for _, layout := range everyLayout {
		s.put("/tree/"+layout, "new")
		s.holds("/one/"+layout, layout)
	}
	s.ok(s.RemoveAll(ctx, "/tree"))
	if got := s.describe("/one"); !slices.Equal(got, want) {
		s.t.Errorf("the snapshot has\n%q\nand the tree had\n%q", got, want)
	}
	s.holds("/one/link", "old")

	s.put("/outside", "")
	for i, err := range []error{
		s.fill("/one/same", 0), s.fill("/one/new", 0), s.Mkdir(ctx, "/one/new", pfs.Options{}), s.Remove(ctx, "/one/same"),
		s.RemoveAll(ctx, "/one"), s.Rename(ctx, "/one/sub", "/sub"), s.Rename(ctx, "/outside", "/one/same"), s.Link(ctx, "/one/same", "/same"),
		s.Chmod(ctx, "/one", 0o777), s.Chown(ctx, "/one/same", 0, 0), s.SetXattr(ctx, "/one/same", "user.a", nil),
		s.Clone(ctx, "/outside", "/one/new"), s.SetQuota(ctx, "/one", 1, 1), s.Snapshot(ctx, "/two", "/one/two", nil),
	} {
		if !errors.Is(err, syscall.EROFS) {
			s.t.Errorf("change %d to a snapshot: %v", i, err)
		}
	}
	s.ok(s.Clone(ctx, "/one/same", "/outside"))
	s.put("/outside", "a copy can be written")

	open := s.open("/one/same", pfs.Options{})
	s.fails(s.RemoveSnapshot(ctx, "/one/sub"), fs.ErrInvalid)
	s.ok(errors.Join(s.RemoveSnapshot(ctx, "/one"), s.RemoveSnapshot(ctx, "/two")))
	_, err := s.Stat(ctx, "/one")
	s.fails(err, fs.ErrNotExist)
	_, err = open.Read(make([]byte, 3))
	s.ok(errors.Join(err, open.Close()))
}

// snapshotIsOfOneMoment has a file move between directories, and be replaced.
func snapshotIsOfOneMoment(s site) {
	ctx := s.t.Context()
	s.mkdirs("/busy/a", "/busy/m/1/2/3/4", "/busy/z")
	s.put("/busy/a/f", "data")
	s.put("/original", "data")
	var stop atomic.Bool
	moved := make(chan error)
	go func() {
		var err error
		for from, to := "/busy/a/f", "/busy/z/f"; err == nil && !stop.Load(); from, to = to, from {
			err = errors.Join(s.Rename(ctx, from, to), s.Clone(ctx, "/original", to))
		}
		moved <- err
	}()
	defer func() {
		stop.Store(true)
		s.ok(<-moved)
	}()
	for i := range 5 {
		name := fmt.Sprint("/moment", i)
		s.ok(s.Snapshot(ctx, "/busy", name, nil))
		switch a, z := len(s.names(name+"/a")), len(s.names(name+"/z")); {
		case a+z != 1:
			s.t.Fatalf("the file is in the snapshot %d times", a+z)
		case a == 1:
			s.holds(name+"/a/f", "data")
		default:
			s.holds(name+"/z/f", "data")
		}
	}
}

func snapshotInAQuota(s site) {
	ctx := s.t.Context()
	s.mkdirs("/limited/tree/sub")
	s.ok(errors.Join(s.SetQuota(ctx, "/limited", 250, 0), s.fill("/limited/tree/f", 40), s.fill("/limited/tree/sub/g", 60)))
	s.ok(s.Snapshot(ctx, "/limited/tree", "/limited/first", nil))
	s.fails(s.Snapshot(ctx, "/limited/tree", "/limited/second", nil), syscall.EDQUOT)
	if names := s.names("/limited"); !slices.Equal(names, []string{"first", "tree"}) {
		s.t.Errorf("a snapshot that failed has left %v", names)
	}
	s.uses("/limited", 200, 8)
	s.ok(s.RemoveSnapshot(ctx, "/limited/first"))
	s.uses("/limited", 100, 4)
}
