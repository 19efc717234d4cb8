package fuse

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/nasd/nasd/drive"
)

const (
	batchSize      = 4 << 20 // which is whole stripes of the usual layouts
	batchPieces    = 256
	batchesPerFile = 4
	maxBatches     = 32 // of a mount
	batchAge       = 50 * time.Millisecond

	// leaseMargin is the least that must be left of the lease for a write to be
	// held back, so that it reaches the drives before others are let in unasked.
	leaseMargin = time.Second
)

// batchMemory lends the memory of batches.
type batchMemory struct {
	lent chan struct{}
	pool sync.Pool
}

// take returns nil if all is lent.
func (m *batchMemory) take() *[batchSize]byte {
	select {
	case m.lent <- struct{}{}:
	default:
		return nil
	}
	if memory, found := m.pool.Get().(*[batchSize]byte); found {
		return memory
	}
	return new([batchSize]byte)
}

func (m *batchMemory) give(memory *[batchSize]byte) {
	m.pool.Put(memory)
	<-m.lent
}

// batch is writes that go to the drives as one list.
type batch struct {
	list   []drive.Range
	memory *[batchSize]byte
	size   int
	timer  *time.Timer
	done   chan struct{}
}

func (b *batch) add(data []byte, offset int64) {
	b.size += copy(b.memory[b.size:], data)
	if last := len(b.list) - 1; last >= 0 && b.list[last].Offset+b.list[last].Size == offset {
		b.list[last].Size += int64(len(data))
	} else {
		b.list = append(b.list, drive.Range{Offset: offset, Size: int64(len(data)), Count: 1})
	}
}

func (b *batch) overlaps(other *batch) bool {
	return slices.ContainsFunc(b.list, func(r drive.Range) bool {
		return slices.ContainsFunc(other.list, func(s drive.Range) bool { return r.Offset < s.Offset+s.Size && s.Offset < r.Offset+r.Size })
	})
}

// behind holds back the writes to a file that no other client can see yet. They
// go to the drives in large lists, several at once, and in order where they
// overlap. The methods of a nil behind do nothing.
type behind struct {
	object drive.Object
	memory *batchMemory

	mu      sync.Mutex
	stopped bool
	filling *batch
	sent    []*batch
	failure error // of any batch so far
}

// hold takes as much of a write as it can, which is nothing once it has stopped
// or a batch has failed. The caller must drain before it writes the rest itself.
func (w *behind) hold(ctx context.Context, data []byte, offset int64) (taken int) {
	if w == nil {
		return 0
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for taken < len(data) && !w.stopped && w.failure == nil && ctx.Err() == nil {
		if w.filling == nil && len(w.sent) >= batchesPerFile {
			oldest := w.sent[0]
			w.mu.Unlock()
			oldest.wait(ctx)
			w.mu.Lock()
			continue
		}
		if w.filling == nil && !w.start() {
			break
		}
		// Ending a batch at a round offset keeps a stream in whole stripes.
		b, at := w.filling, offset+int64(taken)
		toBoundary := int(batchSize - at%batchSize)
		n := min(len(data)-taken, batchSize-b.size, toBoundary)
		b.add(data[taken:][:n], at)
		if taken += n; n == toBoundary || b.size == batchSize || len(b.list) == batchPieces {
			w.send()
		}
	}
	return taken
}

func (b *batch) wait(ctx context.Context) {
	select {
	case <-b.done:
	case <-ctx.Done():
	}
}

// start needs mu.
func (w *behind) start() bool {
	b := &batch{memory: w.memory.take(), done: make(chan struct{})}
	if b.memory == nil {
		return false
	}
	w.filling = b
	b.timer = time.AfterFunc(batchAge, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.filling == b {
			w.send()
		}
	})
	return true
}

// send starts the batch that is being filled, if any, on its way. It needs mu.
func (w *behind) send() {
	b, earlier := w.filling, slices.Clone(w.sent)
	if b == nil {
		return
	}
	b.timer.Stop()
	w.filling, w.sent = nil, append(w.sent, b)
	go func() {
		defer close(b.done)
		for _, other := range earlier {
			if b.overlaps(other) {
				<-other.done
			}
		}
		err := w.object.Write(context.Background(), b.list, b.memory[:b.size])
		w.memory.give(b.memory)
		w.mu.Lock()
		defer w.mu.Unlock()
		w.sent = slices.DeleteFunc(w.sent, func(other *batch) bool { return other == b })
		if w.failure == nil {
			w.failure = err
		}
	}()
}

// drain returns when all that has been held so far is on the drives, or has
// failed. It fails only if ctx ends.
func (w *behind) drain(ctx context.Context) error {
	if w == nil {
		return nil
	}
	w.mu.Lock()
	w.send()
	sent := slices.Clone(w.sent)
	w.mu.Unlock()
	for _, b := range sent {
		if b.wait(ctx); ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}

// flush is drain, but fails if any write that was ever held has.
func (w *behind) flush(ctx context.Context) error {
	if err := w.drain(ctx); w == nil || err != nil {
		return err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.failure
}

// stop makes hold take no more, for good, and sends what it has.
func (w *behind) stop() {
	if w != nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.stopped = true
		w.send()
	}
}
