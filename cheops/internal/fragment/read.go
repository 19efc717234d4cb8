package fragment

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/cheops/internal/extent"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/stride"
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

// Block is some columns of one stripe, in memory.
type Block struct {
	segment *Segment
	span    extent.Span
	memory  *[]byte
	shards  [][]byte // by role; empty until they are read or computed
	// Failures holds the error of each member that could not be read. Such a
	// member is not asked again.
	Failures []error
}

var blockBuffers = sync.Pool{New: func() any { return new([]byte) }}

// NewBlock returns a block of which nothing has been read.
func (s *Segment) NewBlock(span extent.Span) *Block {
	b := &Block{s, span, blockBuffers.Get().(*[]byte), make([][]byte, s.Width()), make([]error, s.Width())}
	size := int(span.End - span.Start)
	*b.memory = slices.Grow((*b.memory)[:0], size*s.Width())
	for role := range b.shards {
		b.shards[role] = (*b.memory)[role*size : role*size : (role+1)*size]
	}
	return b
}

// Release gives the block's memory back.
func (b *Block) Release() { blockBuffers.Put(b.memory) }

// Part returns a member's bytes, which are empty until they are read or computed.
func (b *Block) Part(member int) []byte { return b.shards[b.segment.Role(member, b.span.Start)] }

// fetch reads members, data before parity, until it has so many or has tried
// all. It fails if it ends with too few to compute the rest.
func (b *Block) fetch(ctx context.Context, wanted int) error {
	have := 0
	for role := 0; role < len(b.shards) && have < wanted; {
		var reads sync.WaitGroup
		for asked := have; role < len(b.shards) && asked < wanted; role++ {
			if member, shard := b.segment.Member(role, b.span.Start), &b.shards[role]; b.Failures[member] == nil {
				asked++
				reads.Go(func() { b.Failures[member] = b.read(ctx, member, shard) })
			}
		}
		reads.Wait()
		have = 0
		for _, shard := range b.shards {
			have += min(len(shard), 1)
		}
	}
	if have >= b.segment.Data {
		return nil
	}
	return cmp.Or(ctx.Err(), b.segment.Shortfall(have, b.Failures))
}

func (b *Block) read(ctx context.Context, member int, shard *[]byte) error {
	h, err := b.segment.Handle(member)
	if err == nil {
		_, err = h.Read(ctx, stride.Span(b.span.Start, b.span.End-b.span.Start), (*shard)[:cap(*shard)])
	}
	if err == nil {
		*shard = (*shard)[:cap(*shard)]
	}
	return err
}

// Passing reports whether time or a new capability may cure a member's error.
func Passing(err error) bool {
	kind := errs.KindOf(err)
	return kind == errs.Unavailable || kind == errs.Timeout || kind == errs.Expired || kind == errs.Canceled
}

// Shortfall returns the error for having fewer than K members. It is of kind
// Lost unless the others' failures are passing enough to make up the number.
func (s Shape) Shortfall(have int, failures []error) error {
	var passing, lasting error
	hoped := have
	for _, err := range failures {
		if Passing(err) {
			hoped, passing = hoped+1, err
		} else {
			lasting = cmp.Or(lasting, err)
		}
	}
	if hoped >= s.Data {
		return errs.New(errs.KindOf(passing), "only %d drives answer of the %d that are needed; see `nasd status`: %s", have, s.Data, passing.Error())
	}
	text := "they lost it in a crash"
	if lasting != nil {
		text = lasting.Error()
	}
	return errs.New(errs.Lost, "too few drives hold a part of the log, %d where %d are needed: %s", have, s.Data, text)
}

// Recover returns a member's bytes, from any K members.
func (b *Block) Recover(ctx context.Context, member int) ([]byte, error) {
	code, err := b.segment.code()
	if err == nil {
		err = b.fetch(ctx, b.segment.Data)
	}
	switch role := b.segment.Role(member, b.span.Start); {
	case err != nil || len(b.shards[role]) > 0:
	case role < b.segment.Data:
		required := make([]bool, len(b.shards))
		required[role] = true
		err = code.ReconstructSome(b.shards, required)
	default:
		err = code.Reconstruct(b.shards)
	}
	return b.Part(member), err
}

// Check reads every member, and returns those whose bytes are damaged, missing,
// or parity that does not match the data. Part then gives what they should hold.
func (b *Block) Check(ctx context.Context) (wrong []int, err error) {
	code, err := b.segment.code()
	if err == nil {
		err = b.fetch(ctx, len(b.shards))
	}
	if err == nil {
		err = code.ReconstructData(b.shards)
	}
	if err != nil {
		return nil, err
	}
	found := slices.Clone(b.shards)
	for role := b.segment.Data; role < len(b.shards); role++ {
		b.shards[role] = make([]byte, len(b.shards[0]))
	}
	if err := code.Encode(b.shards); err != nil {
		return nil, err
	}
	computed, disagrees := false, false
	for member, failure := range b.Failures {
		role, kind := b.segment.Role(member, b.span.Start), errs.KindOf(failure)
		differs := failure == nil && !slices.Equal(found[role], b.shards[role])
		computed, disagrees = computed || failure != nil && role < b.segment.Data, disagrees || differs
		if kind == errs.Corrupt || kind == errs.Conflict || differs {
			wrong = append(wrong, member)
		}
	}
	if computed && disagrees { // nothing says which parity is right
		return nil, errs.New(errs.Lost, "data of the log is missing, and its parities disagree")
	}
	return wrong, nil
}
