package tree

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"

	"github.com/nasd/nasd/internal/durable"
)

// Local is this machine's file system as a Side. Its changes are durable.
type Local struct{}

// Mode follows symbolic links.
func (Local) Mode(_ context.Context, name string) (fs.FileMode, error) {
	info, err := os.Stat(name)
	if err != nil {
		return 0, err
	}
	return info.Mode(), nil
}

// OwnMode does not.
func (Local) OwnMode(_ context.Context, name string) (fs.FileMode, error) {
	info, err := os.Lstat(name)
	if err != nil {
		return 0, err
	}
	return info.Mode(), nil
}

// Readlink returns the target of a symbolic link.
func (Local) Readlink(_ context.Context, name string) (string, error) { return os.Readlink(name) }

// Symlink makes a symbolic link.
func (Local) Symlink(_ context.Context, target, name string) error {
	if err := os.Symlink(target, name); err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(name))
}

// Succeed copies the permission bits.
func (l Local) Succeed(ctx context.Context, heir, name string) error {
	mode, err := l.OwnMode(ctx, name)
	if err != nil {
		return err
	}
	return os.Chmod(heir, mode.Perm())
}

// List reads the directory a part at a time, in no fixed order.
func (Local) List(_ context.Context, dir string) iter.Seq2[fs.DirEntry, error] {
	return func(yield func(fs.DirEntry, error) bool) {
		file, err := os.Open(dir)
		if err == nil {
			defer file.Close()
		}
		for err == nil {
			var entries []fs.DirEntry
			entries, err = file.ReadDir(1024)
			for _, entry := range entries {
				if !yield(entry, nil) {
					return
				}
			}
		}
		if !errors.Is(err, io.EOF) {
			yield(nil, err)
		}
	}
}

// Mkdir makes one directory.
func (Local) Mkdir(_ context.Context, name string, perm fs.FileMode) error {
	if err := os.Mkdir(name, perm); err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(name))
}

// Rename moves a name within its directory.
func (Local) Rename(_ context.Context, from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(from))
}

// RemoveAll removes a file or a tree, if it exists.
func (Local) RemoveAll(_ context.Context, name string) error { return os.RemoveAll(name) }
