package store

import (
	"errors"
	"log/slog"
	"sync/atomic"
	"syscall"

	"github.com/nasd/nasd/internal/errs"
)

// health remembers the first failure after which the disk cannot be trusted to
// hold what was written.
type health struct {
	log     *slog.Logger
	failure atomic.Pointer[error]
}

// fail records a failure, unless err is nil, and returns what check would.
func (h *health) fail(err error) error {
	if err != nil {
		err = errs.New(errs.IO, "the drive takes no more changes until it is restarted, because its disk failed: %w", err)
		if h.failure.CompareAndSwap(nil, &err) {
			h.log.Error(err.Error())
		}
	}
	return h.check()
}

func (h *health) check() error {
	if err := h.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Failure returns why the store takes no more changes, or nil if it does.
func (s *Store) Failure() error { return s.health.check() }

func isFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

// diskError gives the error of a disk call its kind.
func diskError(err error) error {
	switch {
	case isFull(err):
		return errs.Wrap(errs.NoSpace, err)
	case errors.Is(err, syscall.EACCES):
		return errs.Wrap(errs.Permission, err)
	}
	return errs.Wrap(errs.IO, err)
}
