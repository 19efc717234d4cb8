package errs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"
	"testing"
)

func TestKindOf(t *testing.T) {
	for _, c := range []struct {
		err  error
		want Kind
	}{
		{nil, Other},
		{io.EOF, Other},
		{fmt.Errorf("read: %w", New(Corrupt, "bad")), Corrupt},
		{Wrap(Lost, New(Unavailable, "down")), Lost},
		{&fs.PathError{Op: "write", Err: syscall.ENOSPC}, NoSpace},
		{syscall.ENOTEMPTY, NotEmpty},
		{context.Canceled, Canceled},
		{os.ErrDeadlineExceeded, Timeout},
	} {
		if got := KindOf(c.err); got != c.want {
			t.Errorf("KindOf(%v) = %d, want %d", c.err, got, c.want)
		}
	}
}

func TestKindsMatchTheStandardLibrary(t *testing.T) {
	err := fmt.Errorf("open: %w", New(NotExist, "gone"))
	for _, target := range []error{NotExist, fs.ErrNotExist, syscall.ENOENT} {
		if !errors.Is(err, target) {
			t.Errorf("%v does not match %#v", err, target)
		}
	}
	for _, target := range []error{Exist, fs.ErrExist, syscall.EIO} {
		if errors.Is(err, target) {
			t.Errorf("%v matches %#v", err, target)
		}
	}
}
