// Package collective is the file I/O that ranks do together.
//
// Every call begins and ends with [Agree], and in between all ranks take the
// same steps, decided from facts that all of them have. So a rank that fails,
// or has nothing to do, still makes each call that the others wait for.
package collective

import (
	"bytes"
	"context"
	"errors"
	"hash/fnv"
	"io/fs"

	"github.com/nasd/nasd/internal/errs"
)

// Group is the ranks of a collective call.
type Group interface {
	Rank() int
	Size() int
	AllGather(ctx context.Context, data []byte) ([][]byte, error)
	AllToAll(ctx context.Context, parts [][]byte) ([][]byte, error)
}

// protocol is mixed into every call's digest, so that ranks built with another
// version of these messages refuse each other.
const protocol = "nasd collective I/O 1\x00"

// A report is the digest of the call, whether the rank failed, the kind of its
// error, and then its data or the error's text.
const (
	digestSize = 8
	failedAt   = digestSize
	kindAt     = failedAt + 1
	bodyAt     = kindAt + 1
)

// Agree returns every rank's data if all of them name the same call and none has
// failed. Otherwise it returns an error on every rank: its own if it has one,
// and else that of the first rank that has.
func Agree(ctx context.Context, group Group, call string, data []byte, own error) ([][]byte, error) {
	hash := fnv.New64a()
	hash.Write([]byte(protocol + call))
	digest := hash.Sum(nil)
	report := append(bytes.Clone(digest), 0, 0)
	if own != nil {
		report[failedAt], report[kindAt], data = 1, byte(errs.KindOf(own)), []byte(reason(own))
	}
	reports, err := group.AllGather(ctx, append(report, data...))
	if own != nil {
		return nil, own
	}
	if err != nil {
		return nil, err
	}
	for rank, report := range reports {
		switch {
		case len(report) >= bodyAt && report[failedAt] == 1:
			return nil, errs.New(errs.Kind(report[kindAt]), "rank %d: %s", rank, report[bodyAt:])
		case len(report) < bodyAt || !bytes.HasPrefix(report, digest):
			return nil, errs.New(errs.Invalid, "ranks %d and %d are in different calls; all must make the same collective calls, in the same order, with the same path and options", group.Rank(), rank)
		}
		reports[rank] = report[bodyAt:]
	}
	return reports, nil
}

// reason leaves out the call and the path, which each rank adds for itself.
func reason(err error) string {
	if onPath, ok := errors.AsType[*fs.PathError](err); ok {
		err = onPath.Err
	}
	return err.Error()
}
