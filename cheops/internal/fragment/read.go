package fragment

import (
	"context"
	"errors"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/cheops/internal/extent"
	"github.com/nasd/nasd/internal/errs"
)

// requestsAtOnce bounds the requests of one Reading.
const requestsAtOnce = 32

// Reading gathers what is to be read from runs, so that each member gets one
// request for each run. The zero value is empty.
type Reading struct {
	shares []*share
	byKey  map[shareKey]*share

	mu      sync.Mutex
	corrupt []extent.Run
}

type shareKey struct {
	run    extent.Run
	member int
}

type share struct {
	shareKey
	list    extent.Pattern
	columns []int64 // of each buffer, which lies within one stripe
	into    [][]byte
}

// Add asks for the bytes that lie skip bytes into a run.
func (r *Reading) Add(shape Shape, run extent.Run, skip int64, into []byte) {
	for len(into) > 0 {
		member, column, n := shape.Locate(run, skip)
		n = min(n, int64(len(into)))
		s := r.share(shareKey{run, member})
		s.list.Add(column, n)
		s.columns, s.into = append(s.columns, column), append(s.into, into[:n])
		skip, into = skip+n, into[n:]
	}
}

func (r *Reading) share(key shareKey) *share {
	const few = 8 // are found faster without a map
	for _, s := range r.shares[:min(len(r.shares), few)] {
		if s.shareKey == key {
			return s
		}
	}
	s := r.byKey[key]
	if s == nil {
		s = &share{shareKey: key}
		if r.shares = append(r.shares, s); len(r.shares) > few {
			if r.byKey == nil {
				r.byKey = map[shareKey]*share{}
			}
			r.byKey[key] = s
		}
	}
	return s
}

// Runs returns the runs that were asked for. Some may come more than once.
func (r *Reading) Runs() []extent.Run {
	runs := make([]extent.Run, len(r.shares))
	for i, s := range r.shares {
		runs[i] = s.run
	}
	return slices.Compact(runs)
}

// Corrupt returns runs in which Do met a failed checksum.
func (r *Reading) Corrupt() []extent.Run { return r.corrupt }

// Do reads, and computes from other members what one fails to give. Its error
// is of kind Lost unless time or new capabilities may cure it.
func (r *Reading) Do(ctx context.Context, segments map[extent.Run]*Segment) error {
	if len(r.shares) == 1 {
		return r.read(ctx, segments[r.shares[0].run], r.shares[0])
	}
	var requests errgroup.Group // one that fails cancels none: that would break connections
	requests.SetLimit(requestsAtOnce)
	for _, s := range r.shares {
		requests.Go(func() error { return r.read(ctx, segments[s.run], s) })
	}
	return requests.Wait()
}

func (r *Reading) read(ctx context.Context, segment *Segment, s *share) error {
	h, err := segment.Handle(s.member)
	if err == nil {
		_, err = h.Read(ctx, s.list, s.into...)
	}
	if err == nil || ctx.Err() != nil || errs.KindOf(err) == errs.Expired {
		return err
	}
	if errors.Is(err, errs.Corrupt) {
		r.mu.Lock()
		r.corrupt = append(r.corrupt, s.run)
		r.mu.Unlock()
	}
	for first, last := 0, 0; first < len(s.into); first = last {
		span, stripeEnd := extent.Span{Start: s.columns[first]}, segment.StripeEnd(s.columns[first])
		for ; last < len(s.into) && segment.StripeEnd(s.columns[last]) == stripeEnd; last++ {
			span = extent.Span{Start: min(span.Start, s.columns[last]), End: max(span.End, s.columns[last]+int64(len(s.into[last])))}
		}
		block := segment.NewBlock(span)
		if !errors.Is(err, errs.Corrupt) { // which may be true of other columns only
			block.Failures[s.member] = err
		}
		part, failure := block.Recover(ctx, s.member)
		for i := first; i < last && failure == nil; i++ {
			copy(s.into[i], part[s.columns[i]-span.Start:])
		}
		if block.Release(); failure != nil {
			return failure
		}
	}
	return nil
}
