package post

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/nasd/nasd/internal/errs"
)

// A rank holds at most maxHeld bytes of messages that nobody has asked for yet.
// Each counts for letterCost more than its data.
const (
	maxHeld    = 1 << 30
	letterCost = 128
)

// Office is one rank's end of a job. Its methods are safe for concurrent use.
//
// An office that has failed or left discards every parcel. That is what frees a
// waiting sender, so no call returns while a carrier still uses its buffer.
type Office struct {
	rank    int
	carrier Carrier
	ctx     context.Context
	cancel  context.CancelCauseFunc
	failed  chan struct{}

	// farewell orders this rank's Failed letters before its Left letters.
	farewell sync.Mutex

	mu      sync.Mutex
	changed chan struct{} // closed, and replaced, at each event
	held    map[slot][]Letter
	bytes   int
	left    []bool
	stayers int
	failure error // the first that this rank heard of
	culprit int   // the lowest rank that failed of its own accord, or -1
	verdict error // the culprit's error
}

type slot struct {
	group uint64
	tag   int64
}

// NewOffice returns the office of one rank.
func NewOffice(ctx context.Context, rank, ranks int, carrier Carrier) *Office {
	o := &Office{
		rank: rank, carrier: carrier, failed: make(chan struct{}), changed: make(chan struct{}),
		held: make(map[slot][]Letter), left: make([]bool, ranks), stayers: ranks, culprit: -1,
	}
	o.ctx, o.cancel = context.WithCancelCause(ctx)
	return o
}

// Rank returns the number of the office's rank.
func (o *Office) Rank() int { return o.rank }

// Size returns the number of ranks in the job.
func (o *Office) Size() int { return len(o.left) }

// Context is canceled when the job fails or ends.
func (o *Office) Context() context.Context { return o.ctx }

// Failed is closed when this rank learns that the job has failed.
func (o *Office) Failed() <-chan struct{} { return o.failed }

// Err returns why the office can no longer be used, or nil.
func (o *Office) Err() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.errLocked()
}

func (o *Office) errLocked() error {
	if o.failure == nil && o.left[o.rank] {
		return errs.New(errs.Closed, "rank %d has already returned", o.rank)
	}
	return o.failure
}

// Send passes data to a rank. If ctx ends first, the job fails.
func (o *Office) Send(ctx context.Context, to int, label Label, data []byte) error {
	giveUp := func() { o.Fail(fmt.Errorf("sending to rank %d: %w", to, context.Cause(ctx))) }
	if ctx.Err() != nil {
		giveUp()
	}
	if err := o.Err(); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, giveUp)()
	if err := o.carry(to, Letter{Label: label, Data: data}); err != nil {
		o.Fail(err)
		return err
	}
	if len(data) <= MaxInline {
		return nil
	}
	return o.Err() // the parcel may have been discarded
}

func (o *Office) carry(to int, letter Letter) error {
	letter.From = o.rank
	if to == o.rank {
		handOver(o, letter)
		return nil
	}
	return o.carrier.Carry(to, letter)
}

// Deliver takes a letter from the carrier. It does not wait.
func (o *Office) Deliver(letter Letter) {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch {
	case letter.Kind == Failed:
		o.noteFailure(decodeFailure(letter.Data))
	case letter.Kind == Left:
		if len(letter.Data) > 0 {
			o.noteFailure(decodeFailure(letter.Data))
		}
		o.left[letter.From] = true
		o.stayers--
		if letter.From == o.rank {
			o.discardAll()
		}
	case o.errLocked() != nil:
		o.discard(letter)
	default:
		o.hold(letter)
	}
	o.wake()
}

func (o *Office) wake() {
	close(o.changed)
	o.changed = make(chan struct{})
}

func (o *Office) hold(letter Letter) {
	if o.bytes > maxHeld {
		o.discard(letter)
		o.failLocked(errs.New(errs.Limit, "rank %d was sent over 1 GiB of messages that it has not received; receive them sooner", o.rank))
		return
	}
	key := slot{letter.Label.Group, letter.Label.Tag}
	o.held[key] = append(o.held[key], letter)
	o.bytes += letterCost + len(letter.Data)
}

func (o *Office) discard(letter Letter) {
	if letter.Parcel != nil {
		letter.Parcel.Discard()
	}
}

func (o *Office) discardAll() {
	for _, letters := range o.held {
		for _, letter := range letters {
			o.discard(letter)
		}
	}
	clear(o.held)
}

// Receive returns the first message with that label from any of the senders,
// and the sender's index among them.
func (o *Office) Receive(ctx context.Context, senders []int, label Label) (int, []byte, error) {
	var letter Letter
	err := o.await(ctx, func() (found bool, err error) {
		if err := o.errLocked(); err != nil {
			return false, err
		}
		if letter, found = o.take(senders, label); found {
			return true, nil
		}
		return false, o.checkSenders(senders)
	})
	if err != nil {
		return 0, nil, err
	}
	if letter.Label.Op != label.Op {
		o.discard(letter)
		return 0, nil, errs.New(errs.Invalid, "rank %d called %v instead; all ranks must make the same collective calls", letter.From, letter.Label.Op)
	}
	if letter.Parcel != nil {
		if letter.Data, err = letter.Parcel.Fetch(); err != nil {
			o.Fail(err)
		}
	}
	return slices.Index(senders, letter.From), letter.Data, err
}

func (o *Office) take(senders []int, label Label) (Letter, bool) {
	key := slot{label.Group, label.Tag}
	letters := o.held[key]
	i := slices.IndexFunc(letters, func(l Letter) bool { return slices.Contains(senders, l.From) })
	if i < 0 {
		return Letter{}, false
	}
	letter := letters[i]
	copy(letters[1:], letters[:i])
	letters[0] = Letter{}
	if o.held[key] = letters[1:]; len(letters) == 1 {
		delete(o.held, key)
	}
	o.bytes -= letterCost + len(letter.Data)
	return letter, true
}

// checkSenders fails if no message can come. A rank's messages to itself count
// only when it names itself alone.
func (o *Office) checkSenders(senders []int) error {
	if slices.ContainsFunc(senders, func(r int) bool { return !o.left[r] && (r != o.rank || len(senders) == 1) }) {
		return nil
	}
	if len(senders) == 1 {
		return errs.New(errs.Closed, "rank %d returned while rank %d was waiting for it", senders[0], o.rank)
	}
	return errs.New(errs.Closed, "the other ranks returned while rank %d was waiting for them", o.rank)
}

// await calls ready, under the lock, after each event until it has an answer.
func (o *Office) await(ctx context.Context, ready func() (bool, error)) error {
	for expecting := false; ; expecting = true {
		o.mu.Lock()
		done, err := ready()
		changed := o.changed
		o.mu.Unlock()
		if done || err != nil {
			return err
		}
		if !expecting {
			defer o.carrier.Expect()()
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
