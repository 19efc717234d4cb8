package durable

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// Replace gives a path that a user named whatever write produces, or leaves it
// as it was if write fails. It writes through a symbolic link, and a file that
// exists keeps its permissions. A device or a pipe is simply written to.
func Replace(path string, perm fs.FileMode, write func(io.Writer) error) error {
	return replace(path, perm, write, (*File).Commit)
}

// ReplaceUnsynced is Replace without the wait for the disk, for results that
// can be made again.
func ReplaceUnsynced(path string, perm fs.FileMode, write func(io.Writer) error) error {
	return replace(path, perm, write, (*File).publish)
}

func replace(path string, perm fs.FileMode, write func(io.Writer) error, finish func(*File) error) error {
	existing, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return err
	case existing.IsDir():
		return &fs.PathError{Op: "create", Path: path, Err: syscall.EISDIR}
	case !existing.Mode().IsRegular(), isDescriptor(path):
		stream, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(stream), stream.Close())
	default:
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return err
		}
	}
	file, err := Create(path, perm)
	if err != nil {
		return err
	}
	defer file.Discard()
	if existing != nil {
		if err := file.Chmod(existing.Mode().Perm()); err != nil {
			return err
		}
	}
	if err := write(file); err != nil {
		return err
	}
	return finish(file)
}

// isDescriptor reports whether path names a file that the process has open.
func isDescriptor(path string) bool {
	dir := filepath.Dir(filepath.Clean(path))
	return dir == "/dev" || dir == "/dev/fd" || dir == "/proc/self/fd"
}
