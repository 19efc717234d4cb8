package nfs

import (
	"hash/maphash"
	"net/netip"
	"sync"
	"time"
)

const (
	keptReplies = 8192
	keptTime    = 2 * time.Minute
	// callPrefix is how much of a call tells it from others. It starts with its number.
	callPrefix = 1024
)

// repetition says when a call that its client sends again may be run again.
type repetition int

const (
	always repetition = iota
	// afterwards is once the first has ended. Otherwise the first could land on
	// top of what the client does next.
	afterwards
	// never is for a call that would fail the second time, or undo later work.
	never
)

// replies remembers the outcome of recent calls. A client that loses its
// connection comes back from the same port, and repeats what was not answered.
type replies struct {
	mu     sync.Mutex
	seed   maphash.Seed
	byCall map[callKey]*outcome
	kept   [keptReplies]*outcome // a ring
	next   int
}

type callKey struct {
	client netip.AddrPort
	sum    uint64
}

type outcome struct {
	key     callKey
	began   time.Time
	done    chan struct{}
	message []byte
}

// once returns the reply that run makes, or made for the same call.
func (r *replies) once(client netip.AddrPort, record []byte, repeat repetition, run func() []byte) []byte {
	if repeat == always {
		return run()
	}
	o, first := r.begin(client, record[:min(len(record), callPrefix)])
	if first {
		o.message = run()
		r.end(o, repeat == never)
		close(o.done)
	}
	<-o.done // within callTime
	return o.message
}

func (r *replies) begin(client netip.AddrPort, call []byte) (o *outcome, first bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byCall == nil {
		r.seed, r.byCall = maphash.MakeSeed(), map[callKey]*outcome{}
	}
	key := callKey{client, maphash.Bytes(r.seed, call)}
	if o := r.byCall[key]; o != nil && time.Since(o.began) < callTime+keptTime {
		return o, false
	}
	o = &outcome{key: key, began: time.Now(), done: make(chan struct{})}
	r.byCall[key] = o
	return o, true
}

func (r *replies) end(o *outcome, keep bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if keep {
		o, r.kept[r.next] = r.kept[r.next], o
		r.next = (r.next + 1) % keptReplies
	}
	if o != nil && r.byCall[o.key] == o {
		delete(r.byCall, o.key)
	}
}
