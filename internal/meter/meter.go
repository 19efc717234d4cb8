// Package meter counts the requests that a server answers. It is cheap enough
// for every request, and links nothing: package metrics shows the counts to
// Prometheus.
package meter

import (
	"iter"
	"maps"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Buckets is the number of steps in which durations are counted.
const Buckets = 21

// Bound returns the duration that ends a bucket: 16 µs, doubling up to 17 s.
func Bound(bucket int) time.Duration { return 16 * time.Microsecond << bucket }

// Requests counts one kind of request. It is safe for concurrent use.
type Requests struct {
	failed, received, sent, nanoseconds atomic.Int64

	durations [Buckets + 1]atomic.Int64 // the last has no bound
}

// Observe counts a request that has just ended, with the bytes of data that it
// brought and took.
func (r *Requests) Observe(began time.Time, received, sent int, failed bool) {
	r.add(time.Since(began), received, sent, failed)
}

func (r *Requests) add(took time.Duration, received, sent int, failed bool) {
	r.durations[min(bits.Len64(uint64(max(took-1, 0)/Bound(0))), Buckets)].Add(1)
	r.nanoseconds.Add(int64(took))
	r.received.Add(int64(received))
	r.sent.Add(int64(sent))
	if failed {
		r.failed.Add(1)
	}
}

// Totals are counts since a server started.
type Totals struct {
	Requests int64         `json:"requests"`
	Failed   int64         `json:"failed"`
	Received int64         `json:"received"` // bytes of data
	Sent     int64         `json:"sent"`
	Time     time.Duration `json:"time"` // spent on the requests, summed
}

// Totals returns the counts so far.
func (r *Requests) Totals() Totals {
	t := Totals{Failed: r.failed.Load(), Received: r.received.Load(), Sent: r.sent.Load(), Time: time.Duration(r.nanoseconds.Load())}
	for i := range r.durations {
		t.Requests += r.durations[i].Load()
	}
	return t
}

// Within returns, for each bucket, how many requests took no longer than its Bound.
func (r *Requests) Within() (counts [Buckets]int64) {
	var sum int64
	for i := range counts {
		sum += r.durations[i].Load()
		counts[i] = sum
	}
	return counts
}

// Gauge is a present value, such as free space.
type Gauge struct {
	Name, Help string
	Drive      string // that it is about, if any
	Value      float64
}

// Service is what one server has counted.
type Service struct {
	Name   string         // "drive", "manager" and so on
	Gauges func() []Gauge // may be nil

	mu    sync.Mutex
	kinds map[string]*Requests
}

// Requests returns the counts for a kind of request, of which a service has a
// fixed few. Servers keep the result.
func (s *Service) Requests(kind string) *Requests {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.kinds == nil {
		s.kinds = map[string]*Requests{}
	}
	if s.kinds[kind] == nil {
		s.kinds[kind] = new(Requests)
	}
	return s.kinds[kind]
}

// Kinds yields the counts for each kind of request.
func (s *Service) Kinds() iter.Seq2[string, *Requests] {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.All(maps.Clone(s.kinds))
}

// Totals adds up all kinds of request.
func (s *Service) Totals() (sum Totals) {
	for _, r := range s.Kinds() {
		t := r.Totals()
		sum = Totals{sum.Requests + t.Requests, sum.Failed + t.Failed, sum.Received + t.Received, sum.Sent + t.Sent, sum.Time + t.Time}
	}
	return sum
}

var published struct {
	sync.Mutex
	services []*Service
}

// Publish lists the service among the process's, until withdraw is called.
func (s *Service) Publish() (withdraw func()) {
	published.Lock()
	defer published.Unlock()
	published.services = append(published.services, s)
	return func() {
		published.Lock()
		defer published.Unlock()
		published.services = slices.DeleteFunc(published.services, func(other *Service) bool { return other == s })
	}
}

// Published returns the services of this process.
func Published() []*Service {
	published.Lock()
	defer published.Unlock()
	return slices.Clone(published.services)
}
