// Package errs gives every failure a kind that survives wrapping and the
// network, so that callers can choose between retrying, reconstructing and
// giving up.
//
// Make an error with [New] or [Wrap], add context with fmt.Errorf and %w, and
// test it with errors.Is(err, errs.NotExist). Kinds also match their
// counterparts in io/fs, context and syscall, which is how users test them.
package errs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
)

// Kind classifies a failure. The numbers travel on the wire: never reuse one.
type Kind uint8

// The kinds of failure.
const (
	Other       Kind = 0
	Invalid     Kind = 1 // the call is wrong, and would be wrong again
	NotExist    Kind = 2
	Exist       Kind = 3
	Permission  Kind = 4
	Expired     Kind = 5 // a capability ran out or was revoked; a new one may work
	NoSpace     Kind = 6
	Quota       Kind = 7
	Corrupt     Kind = 8  // stored or received bytes failed their check
	Unavailable Kind = 9  // a peer cannot be reached now; the call may have taken effect
	Timeout     Kind = 10 // a deadline passed; the call may have taken effect
	Canceled    Kind = 11
	Conflict    Kind = 12 // another caller got there first; trying again may work
	Unsupported Kind = 13 // an unknown format version or a missing feature
	IsDir       Kind = 14
	NotDir      Kind = 15
	NotEmpty    Kind = 16
	Limit       Kind = 17 // a stated limit was passed
	Lost        Kind = 18 // more is gone than the layout tolerates
	IO          Kind = 19 // a disk failed a call
	Closed      Kind = 20

	NotPermitted Kind = 21 // only an owner or the superuser may; Permission is for mode bits and rights
	NameTooLong  Kind = 22
	Loop         Kind = 23 // too many symbolic links
	NoAttribute  Kind = 24
	TooManyLinks Kind = 25
	ReadOnly     Kind = 26
	CrossTree    Kind = 27 // a move or link between trees that are accounted apart
	OutOfRange   Kind = 28
)

type description struct {
	text   string
	errno  syscall.Errno
	common error // the standard library's sentinel, if it has one
}

var kinds = [...]description{
	Other:       {"failed", 0, nil},
	Invalid:     {"invalid argument", syscall.EINVAL, fs.ErrInvalid},
	NotExist:    {"no such file or directory", syscall.ENOENT, fs.ErrNotExist},
	Exist:       {"already exists", syscall.EEXIST, fs.ErrExist},
	Permission:  {"permission denied", syscall.EACCES, fs.ErrPermission},
	Expired:     {"capability expired or revoked", syscall.ESTALE, nil},
	NoSpace:     {"no space left", syscall.ENOSPC, nil},
	Quota:       {"quota exceeded", syscall.EDQUOT, nil},
	Corrupt:     {"data is corrupt", syscall.EBADMSG, nil},
	Unavailable: {"unavailable", syscall.EHOSTDOWN, nil},
	Timeout:     {"timed out", syscall.ETIMEDOUT, context.DeadlineExceeded},
	Canceled:    {"canceled", syscall.ECANCELED, context.Canceled},
	Conflict:    {"conflict", syscall.EAGAIN, nil},
	Unsupported: {"not supported", syscall.ENOTSUP, errors.ErrUnsupported},
	IsDir:       {"is a directory", syscall.EISDIR, nil},
	NotDir:      {"not a directory", syscall.ENOTDIR, nil},
	NotEmpty:    {"directory not empty", syscall.ENOTEMPTY, nil},
	Limit:       {"limit exceeded", syscall.EFBIG, nil},
	Lost:        {"data is lost", syscall.ENODATA, nil},
	IO:          {"disk error", syscall.EIO, nil},
	Closed:      {"already closed", syscall.EBADF, fs.ErrClosed},

	NotPermitted: {"operation not permitted", syscall.EPERM, fs.ErrPermission},
	NameTooLong:  {"name too long", syscall.ENAMETOOLONG, nil},
	Loop:         {"too many levels of symbolic links", syscall.ELOOP, nil},
	NoAttribute:  {"no such attribute", syscall.ENODATA, nil},
	TooManyLinks: {"too many links", syscall.EMLINK, nil},
	ReadOnly:     {"read-only file system", syscall.EROFS, nil},
	CrossTree:    {"invalid cross-device link", syscall.EXDEV, nil},
	OutOfRange:   {"out of range", syscall.ERANGE, nil},
}

func (k Kind) describe() description {
	if int(k) < len(kinds) {
		return kinds[k]
	}
	return kinds[Other]
}

func (k Kind) Error() string { return k.describe().text }

// Errno returns the kind's error number, and EIO for a kind that has none.
func (k Kind) Errno() syscall.Errno { return cmp.Or(k.describe().errno, syscall.EIO) }

// Is matches the kind's counterparts in the standard library.
func (k Kind) Is(target error) bool {
	d := k.describe()
	return k != Other && (target == d.common || target == error(d.errno))
}

type kindError struct {
	kind Kind
	err  error
}

func (e *kindError) Error() string   { return e.err.Error() }
func (e *kindError) Unwrap() []error { return []error{e.kind, e.err} }

// New formats an error of the given kind, as fmt.Errorf does.
func New(kind Kind, format string, args ...any) error {
	return &kindError{kind, fmt.Errorf(format, args...)}
}

// Wrap gives err a kind and keeps its text. It returns nil for nil.
func Wrap(kind Kind, err error) error {
	if err == nil {
		return nil
	}
	return &kindError{kind, err}
}

// KindOf returns the outermost kind in err's chain. Errors of the standard
// library get the kind that matches them, and all others get Other.
func KindOf(err error) Kind {
	if kind, ok := errors.AsType[Kind](err); ok {
		return kind
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		for k, d := range kinds {
			if d.errno == errno {
				return Kind(k)
			}
		}
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return Timeout
	}
	for k, d := range kinds {
		if d.common != nil && errors.Is(err, d.common) {
			return Kind(k)
		}
	}
	return Other
}
