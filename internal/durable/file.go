package durable

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"
)

// File is the future contents of a path. Where the file system allows, it has
// no name until Commit, so that a killed writer leaves nothing behind.
type File struct {
	*os.File
	target, scratch string
	unnamed         bool
}

// Create starts a replacement for path. The umask applies to perm.
func Create(path string, perm fs.FileMode) (*File, error) {
	dir := filepath.Dir(path)
	f := &File{target: path, scratch: filepath.Join(dir, ".nasd-"+rand.Text())}
	fd, err := unix.Open(dir, unix.O_TMPFILE|unix.O_RDWR|unix.O_CLOEXEC, uint32(perm))
	f.unnamed = err == nil
	if !f.unnamed {
		fd, err = unix.Open(f.scratch, unix.O_CREAT|unix.O_EXCL|unix.O_RDWR|unix.O_CLOEXEC, uint32(perm))
	}
	if err != nil {
		return nil, &fs.PathError{Op: "create", Path: path, Err: err}
	}
	f.File = os.NewFile(uintptr(fd), path)
	return f, nil
}

// Commit syncs and closes the file, and puts it in place of its path.
func (f *File) Commit() error {
	if err := f.Sync(); err != nil {
		return err
	}
	if err := f.publish(); err != nil {
		return err
	}
	return SyncDir(filepath.Dir(f.target))
}

func (f *File) publish() error {
	if f.unnamed {
		self := "/proc/self/fd/" + strconv.Itoa(int(f.Fd()))
		if err := unix.Linkat(unix.AT_FDCWD, self, unix.AT_FDCWD, f.scratch, unix.AT_SYMLINK_FOLLOW); err != nil {
			return &fs.PathError{Op: "create", Path: f.target, Err: err}
		}
	}
	if err := f.Close(); err != nil {
		return err
	}
	if err := os.Rename(f.scratch, f.target); err != nil {
		return &fs.PathError{Op: "replace", Path: f.target, Err: errors.Unwrap(err)}
	}
	return nil
}

// Discard drops a file that was not committed. After Commit it does nothing.
func (f *File) Discard() {
	f.Close()
	os.Remove(f.scratch)
}
