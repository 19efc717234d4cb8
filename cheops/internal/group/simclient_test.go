package group

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/nasd/nasd/internal/stride"
)

type simClient struct {
	*process
	*Group
}

func (s *sim) newClient(name string) simClient {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := newProcess(name)
	s.clients = append(s.clients, p)
	return simClient{p, New(s.shape, &simSource{s, p, s.viewFor(p, s.saved)}, 30*time.Second)}
}

// work makes random calls, with a new client after each failure.
func (s *sim) work(user string) {
	r, c := s.random(user), s.newClient(user)
	for step := range 12 {
		if time.Sleep(time.Duration(1 + r.Int64N(2e6<<r.IntN(4)))); s.isCalm() {
			return
		}
		var err error
		switch choice := r.IntN(20); {
		case choice < 9:
			err = s.write(c, r)
		case choice < 11:
			err = s.truncate(c, r.IntN(s.capacity+1))
		case choice < 14:
			err = s.sync(c)
		case choice < 16:
			s.readLate(fmt.Sprint(user, " late ", step))
		default:
			_, err = s.read(c, s.randomRange(r))
		}
		if err != nil {
			s.logf("%s fails: %v", c.name, err)
			c.kill()
			c = s.newClient(fmt.Sprint(user, ".", step))
		}
	}
}

// readLate reads with a view of long ago, and perhaps reaches only the drives
// that have since gone stale, and one other.
func (s *sim) readLate(name string) {
	r, c := s.random(name), s.newClient(name)
	s.mu.Lock()
	if len(s.earlier) > 0 {
		c.source.(*simSource).view = s.viewFor(c.process, s.earlier[r.IntN(len(s.earlier))])
	}
	reached, partitioned := r.IntN(2*s.shape.width()), r.IntN(3) == 0
	for i, m := range s.saved.Members {
		if partitioned && !m.Stale && i != reached && s.saved.current().count() < s.shape.width() {
			c.cutOff[s.driveNamed(m.Drive)] = time.Now().Add(silence)
			s.oracle.out(i, silence, false)
		}
	}
	s.mu.Unlock()
	_, _ = s.read(c, s.randomRange(r)) // it may fail, but not be wrong
}

func (s *sim) randomRange(r *rand.Rand) stride.Range {
	offset := r.IntN(s.capacity)
	size := 1 + r.IntN(s.capacity-offset)>>r.IntN(3)
	step := r.IntN(s.capacity - offset - size + 1)
	return stride.Range{Offset: int64(offset), Size: int64(size), Stride: int64(step), Count: 1 + r.Int64N(2)}
}

func (s *sim) record(c simClient, what string, sets map[fact]byte, do func() error) error {
	start := time.Now()
	err := do()
	s.mu.Lock()
	defer s.mu.Unlock()
	what = fmt.Sprintf("%s by %s from %s to %s", what, c.name, clock(start), clock(time.Now()))
	s.logf("%s: %v", what, err)
	s.oracle.changes = append(s.oracle.changes, &change{period{c.process, start, time.Now()}, what, sets, err == nil})
	return err
}

func (s *sim) write(c simClient, r *rand.Rand) error {
	list, sets := []stride.Range{s.randomRange(r)}, map[fact]byte{}
	var data []byte
	for offset, size := range stride.Pieces(list) {
		for at := range int(offset + size) {
			if sets[fact{at, true}] = 1; at >= int(offset) {
				data = append(data, byte(1+r.IntN(255)))
				sets[fact{at, false}] = data[len(data)-1]
			}
		}
	}
	return s.record(c, fmt.Sprint("write ", list), sets, func() error { return c.Write(c.ctx, list, data) })
}

func (s *sim) truncate(c simClient, size int) error {
	sets := map[fact]byte{}
	for at := range s.capacity {
		if sets[fact{at, true}] = 1; at >= size {
			sets[fact{at, true}], sets[fact{at, false}] = 0, 0
		}
	}
	return s.record(c, fmt.Sprint("truncate ", size), sets, func() error { return c.Truncate(c.ctx, int64(size)) })
}

func (s *sim) sync(c simClient) error {
	start := time.Now()
	err := c.Sync(c.ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.logf("sync by %s from %s: %v", c.name, clock(start), err)
	if err == nil {
		s.oracle.syncs = append(s.oracle.syncs, period{c.process, start, time.Now()})
	}
	return err
}

func (s *sim) read(c simClient, r stride.Range) (map[fact]byte, error) {
	start, data, saw := time.Now(), make([]byte, r.Size), map[fact]byte{}
	n, err := c.Read(c.ctx, stride.Span(r.Offset, r.Size), data)
	if err != nil {
		return nil, err
	}
	for i, value := range data {
		at := int(r.Offset) + i
		if saw[fact{at, false}], saw[fact{at, true}] = value, 0; i < int(n) {
			saw[fact{at, true}] = 1
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.oracle.reads = append(s.oracle.reads, observation{period{c.process, start, time.Now()}, saw})
	return saw, nil
}
