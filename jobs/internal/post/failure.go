package post

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/nasd/nasd/internal/errs"
)

// ErrOtherRank marks an error that another rank met, and is to report.
var ErrOtherRank = errors.New("another rank failed")

// maxReason bounds the text of an error that other ranks are told.
const maxReason = 4 << 10

type peerError struct {
	rank int
	err  error
}

func (e *peerError) Error() string   { return fmt.Sprintf("rank %d: %v", e.rank, e.err) }
func (e *peerError) Unwrap() []error { return []error{e.err, ErrOtherRank} }

// encodeFailure writes the rank that failed, its error's kind, and the text.
func encodeFailure(rank int, err error) []byte {
	if peer, ok := err.(*peerError); ok { //nolint:errorlint // only our own wrapping is taken off
		err = peer.err
	}
	text := err.Error()
	if len(text) > maxReason {
		text = strings.ToValidUTF8(text[:maxReason], "") + "..."
	}
	data := binary.LittleEndian.AppendUint32(nil, uint32(rank))
	return append(append(data, byte(errs.KindOf(err))), text...)
}

func decodeFailure(data []byte) (rank int, _ error) {
	rank = int(binary.LittleEndian.Uint32(data))
	return rank, &peerError{rank, errs.New(errs.Kind(data[4]), "%s", data[5:])}
}

// Fail ends the job with err, unless it has failed already: what goes wrong
// after that is most likely a consequence. It does not wait.
func (o *Office) Fail(err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.failLocked(err)
}

func (o *Office) failLocked(err error) {
	if o.errLocked() != nil {
		return
	}
	o.noteFailure(o.rank, err)
	o.wake()
	// Nobody holds farewell: Leave takes it only after this rank has left.
	o.farewell.Lock()
	go func() {
		defer o.farewell.Unlock()
		_ = o.tellOthers(Letter{Kind: Failed, Data: encodeFailure(o.rank, err)}) // Leave meets the same error
	}()
}

func (o *Office) noteFailure(rank int, err error) {
	if o.culprit < 0 || rank < o.culprit {
		o.culprit, o.verdict = rank, err
	}
	if o.failure == nil {
		o.failure = err
		o.cancel(err)
		close(o.failed)
		o.discardAll()
	}
}

func (o *Office) tellOthers(letter Letter) error {
	for distance := 1; distance < o.Size(); distance++ {
		if err := o.carry((o.rank+distance)%o.Size(), letter); err != nil {
			return err
		}
	}
	return nil
}

// Leave ends this rank with its result, waits for all the others to leave, and
// returns the job's result. If several ranks failed, all agree on the lowest.
// That one gets its own error back, and the others one marked ErrOtherRank.
func (o *Office) Leave(result error) error {
	defer o.cancel(nil)
	if result != nil {
		o.Fail(result)
	}
	o.Deliver(Letter{Kind: Left, From: o.rank})
	o.farewell.Lock()
	err := o.tellOthers(o.lastLetter())
	o.farewell.Unlock()
	if err != nil {
		return err
	}
	return o.await(context.Background(), func() (bool, error) {
		switch {
		case o.stayers > 0:
			return false, nil
		case o.culprit == o.rank && errors.Is(result, o.verdict):
			return true, result // with the context that the rank added
		}
		return true, o.verdict
	})
}

// lastLetter repeats the failure that this rank knows of. It may overtake the
// culprit's own letter, and must not be taken for a return without cause.
func (o *Office) lastLetter() Letter {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.verdict == nil {
		return Letter{Kind: Left}
	}
	return Letter{Kind: Left, Data: encodeFailure(o.culprit, o.verdict)}
}
