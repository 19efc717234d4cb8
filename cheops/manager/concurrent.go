package manager

import (
	"cmp"
	"context"
	"time"

	"golang.org/x/sync/errgroup"
)

// maxFanOut bounds the calls that each makes at once.
const maxFanOut = 256

// each calls fn for all the items concurrently, and returns each one's error.
func each[T any](items []T, fn func(i int, item T) error) []error {
	failures := make([]error, len(items))
	var group errgroup.Group
	group.SetLimit(maxFanOut)
	for i, item := range items {
		group.Go(func() error {
			failures[i] = fn(i, item)
			return nil
		})
	}
	_ = group.Wait() // the errors are in failures
	return failures
}

// alarm wakes one goroutine. Rings that it has not heard yet count as one.
type alarm chan struct{}

func newAlarm() alarm { return make(alarm, 1) }

func (a alarm) ring() {
	select {
	case a <- struct{}{}:
	default:
	}
}

// wait returns at a ring or after longest. It returns false once ctx has ended.
func (a alarm) wait(ctx context.Context, longest time.Duration) bool {
	timer := time.NewTimer(longest)
	defer timer.Stop()
	select {
	case <-a:
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

func firstError(failures []error) error { return cmp.Or(failures...) }
