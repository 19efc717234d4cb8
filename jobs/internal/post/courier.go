package post

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/jobs/mpi"
)

const (
	frameTag = 0
	// One tag serves all parcels: MPI keeps order, and a sender starts them in
	// the order in which their receiver posted its buffers.
	parcelTag = 1
	// maxBacklog is how many transfers may be under way before short letters
	// make their senders wait.
	maxBacklog = 256
)

// Courier carries letters over MPI. Only the goroutine in [Courier.Serve] calls
// MPI; the others leave errands for it.
type Courier struct {
	world  *mpi.World
	office *Office
	// onDemand is set if the program's own MPI calls could clash with ours. MPI
	// is then left alone except while one of our calls waits.
	onDemand bool
	calling  sync.Mutex // held while Serve polls

	mu      sync.Mutex
	errands []func() error
	bell    chan struct{} // rings when there is a reason to poll
	waiters atomic.Int32
	crowd   atomic.Int32 // ranks for each core; see SetCrowd
	stopped chan struct{}

	// The rest belongs to Serve.
	inbox     []byte
	arrival   *mpi.Request
	transfers []transfer
	offers    map[uint64]offer
	parcels   uint64
}

// transfer is an MPI request, and what to close when it is done.
type transfer struct {
	request *mpi.Request
	done    chan struct{} // may be nil
	bulk    bool          // a parcel's data, which moves only while both ends poll
}

// offer is a parcel whose receiver has not answered yet.
type offer struct {
	data []byte
	done chan struct{}
}

// OverMPI returns this process's office, which works while the courier serves.
func OverMPI(ctx context.Context, world *mpi.World) (*Office, *Courier) {
	c := &Courier{
		world: world, onDemand: world.Threading() < mpi.Multiple,
		bell: make(chan struct{}, 1), stopped: make(chan struct{}),
		inbox: make([]byte, headerSize+MaxInline), offers: make(map[uint64]offer),
	}
	c.office = NewOffice(ctx, world.Rank(), world.Size(), c)
	return c.office, c
}

func (c *Courier) ring() {
	select {
	case c.bell <- struct{}{}:
	default:
	}
}

func (c *Courier) leaveErrand(errand func() error) {
	c.mu.Lock()
	c.errands = append(c.errands, errand)
	c.mu.Unlock()
	c.ring()
}

// Expect makes the courier poll eagerly.
func (c *Courier) Expect() func() {
	c.waiters.Add(1)
	c.ring()
	return func() {
		if c.onDemand { // the caller may be about to use MPI itself
			c.calling.Lock()
			defer c.calling.Unlock()
		}
		c.waiters.Add(-1)
	}
}

// await leaves an errand, and waits until that has led to done being closed.
func (c *Courier) await(errand func(done chan struct{}) error) error {
	defer c.Expect()()
	done := make(chan struct{})
	c.leaveErrand(func() error { return errand(done) })
	select {
	case <-done:
		return nil
	case <-c.stopped:
		return errs.New(errs.Closed, "the job has ended")
	}
}

// Carry sends a letter to another process.
func (c *Courier) Carry(to int, letter Letter) error {
	f := frame{letter: letter, length: uint64(len(letter.Data))}
	return c.await(func(done chan struct{}) error {
		if f.length > MaxInline {
			c.parcels++
			c.offers[c.parcels] = offer{letter.Data, done}
			f.step, f.parcel, f.letter.Data = stepOffer, c.parcels, nil
			return c.sendFrame(to, f, nil)
		}
		if c.onDemand || len(c.transfers) >= maxBacklog {
			return c.sendFrame(to, f, done)
		}
		defer close(done)
		return c.sendFrame(to, f, nil)
	})
}

func (c *Courier) sendFrame(to int, f frame, done chan struct{}) error {
	f.letter.From = c.world.Rank()
	request, err := c.world.StartSend(to, frameTag, f.encode())
	c.transfers = append(c.transfers, transfer{request: request, done: done})
	return err
}

// accept acts on a frame that has arrived.
func (c *Courier) accept(f frame) error {
	if f.step == stepLetter || f.step == stepOffer {
		if f.step == stepOffer {
			f.letter.Parcel = remoteParcel{c, f.letter.From, f.parcel, f.length}
		}
		c.office.Deliver(f.letter)
		return nil
	}
	answered := c.offers[f.parcel]
	delete(c.offers, f.parcel)
	if f.step == stepDecline {
		close(answered.done)
		return nil
	}
	request, err := c.world.StartSend(f.letter.From, parcelTag, answered.data)
	c.transfers = append(c.transfers, transfer{request, answered.done, true})
	return err
}

// remoteParcel is data that another process has offered.
type remoteParcel struct {
	courier        *Courier
	from           int
	number, length uint64
}

func (p remoteParcel) Fetch() ([]byte, error) {
	c, data := p.courier, make([]byte, p.length)
	err := c.await(func(done chan struct{}) error {
		request, err := c.world.StartReceive(p.from, parcelTag, data)
		if err != nil {
			return err
		}
		c.transfers = append(c.transfers, transfer{request, done, true})
		return c.sendFrame(p.from, frame{step: stepAccept, parcel: p.number}, nil)
	})
	if err != nil {
		return nil, err
	}
	return data, nil
}

func (p remoteParcel) Discard() {
	p.courier.leaveErrand(func() error {
		return p.courier.sendFrame(p.from, frame{step: stepDecline, parcel: p.number}, nil)
	})
}
