package fuse

import (
	"context"
	"errors"
	"testing"

	"github.com/nasd/nasd/internal/errs"
)

func TestAnOutageIsWaitedOutOnce(t *testing.T) {
	var o outages
	o.byNode.Store(uint64(1), &outage{errs.Unavailable}) // which no timer forgets
	hurried := func(id uint64, result error) (limited bool) {
		_ = o.try(context.Background(), id, func(ctx context.Context) error {
			_, limited = ctx.Deadline()
			return result
		})
		return limited
	}
	if hurried(2, errs.Unavailable) {
		t.Error("another file's first call was hurried")
	}
	if !hurried(1, nil) || hurried(1, nil) {
		t.Error("calls must be hurried until one succeeds, and no longer")
	}
	o.byNode.Store(uint64(1), &outage{errs.Unavailable})
	err := o.try(context.Background(), 1, func(ctx context.Context) error {
		<-ctx.Done()
		return ctx.Err()
	})
	if !errors.Is(err, errs.Unavailable) {
		t.Errorf("a hurried call failed with %v, and not as the first did", err)
	}
}
