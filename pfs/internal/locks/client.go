package locks

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/rpc"
)

const (
	askAgainAfter  = 2 * time.Second // without news, which a broken connection can lose
	releaseTimeout = 5 * time.Second // since a process cannot end until its releases do
)

// ErrLost reports that locks went back to the manager without being released.
var ErrLost = errs.New(errs.Lost, "the file's locks were lost while the manager was out of reach; unlock or close it")

// Client takes locks for the processes of one machine. It is safe for
// concurrent use, and makes no call until the first lock is asked for.
type Client struct {
	manager *rpc.Client
	life    context.Context
	stop    context.CancelFunc
	keeper  sync.Once
	running sync.WaitGroup
	session atomic.Uint64 // the last one claimed
	claims  atomic.Uint64 // how many have succeeded
	agreed  atomic.Bool   // the manager is known to list the same locks as held

	// calling holds a token during each call that takes a turn, and guards
	// turn. It is taken before mu.
	calling chan struct{}
	turn    turn

	mu      sync.Mutex
	held    table
	lost    table
	expires time.Time // the manager gives none of them away before
	news    map[uint64]*bell
}

// A bell is rung, by closing, for all that wait for one file.
type bell struct {
	rung    chan struct{}
	waiters int
}

// NewClient returns a client of the manager's Service.
func NewClient(manager *rpc.Client) *Client {
	c := &Client{manager: manager, calling: make(chan struct{}, 1), held: table{}, lost: table{}, news: map[uint64]*bell{}}
	c.life, c.stop = context.WithCancel(context.Background())
	return c
}

// Test returns a lock that keeps want from being granted, or one whose mode is
// Unlocked. The owner and process of another client's lock are zero.
func (c *Client) Test(ctx context.Context, want Lock) (blocker Lock, err error) {
	return c.ask(ctx, request{Lock: want, Test: true})
}

// Set takes, changes or releases a lock, or fails with errs.Conflict. A release
// that cannot reach the manager succeeds: it takes effect before the manager
// grants another lock after a restart, or else when the lease ends.
func (c *Client) Set(ctx context.Context, want Lock) error {
	if want.Mode == Unlocked {
		if !c.Holds(want) {
			return nil
		}
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, releaseTimeout)
		defer cancel()
	}
	blocker, err := c.ask(ctx, request{Lock: want})
	if err == nil && blocker.Mode != Unlocked {
		return errs.Conflict
	}
	return err
}

// Wait is Set, but waits for its turn. It fails with errs.Canceled, and has
// changed nothing, if interrupt is closed first.
func (c *Client) Wait(ctx context.Context, want Lock, interrupt <-chan struct{}) error {
	for {
		if done, err := c.waitOnce(ctx, want, interrupt); done {
			return err
		}
	}
}

func (c *Client) waitOnce(ctx context.Context, want Lock, interrupt <-chan struct{}) (done bool, err error) {
	news, forget := c.listen(want.File)
	defer forget()
	blocker, err := c.ask(ctx, request{Lock: want, Wake: true})
	if err != nil || blocker.Mode == Unlocked {
		return true, err
	}
	select {
	case <-news:
	case <-time.After(askAgainAfter):
	case <-interrupt:
		return true, errs.Canceled
	case <-ctx.Done():
		return true, ctx.Err()
	}
	return false, nil
}

func (c *Client) listen(file uint64) (news <-chan struct{}, forget func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	b := c.news[file]
	if b == nil {
		b = &bell{rung: make(chan struct{})}
		c.news[file] = b
	}
	b.waiters++
	return b.rung, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if b.waiters--; b.waiters == 0 && c.news[file] == b {
			delete(c.news, file)
		}
	}
}

// ring needs mu.
func (c *Client) ring(file uint64) {
	if b := c.news[file]; b != nil {
		close(b.rung)
		delete(c.news, file)
	}
}

// Holds reports whether l's owner has, or has lost, a lock within l's range.
func (c *Client) Holds(l Lock) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.held.holds(held{Lock: l}) || c.lost.holds(held{Lock: l})
}

// Confirm returns nil if all the locks that this client took on the file, and
// has not released, are still its own. While the lease lasts it makes no call.
func (c *Client) Confirm(ctx context.Context, file uint64) error {
	for {
		c.mu.Lock()
		lost, sure := len(c.lost[file]) > 0, len(c.held[file]) == 0 || time.Now().Before(c.expires)
		c.mu.Unlock()
		switch {
		case lost:
			return ErrLost
		case sure:
			return nil
		}
		if err := c.inTurn(ctx, c.claim); err != nil {
			return err
		}
	}
}

// inTurn runs calls with the token, and all within one deadline.
func (c *Client) inTurn(ctx context.Context, calls func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, rpc.DefaultTimeout)
	defer cancel()
	defer context.AfterFunc(c.life, cancel)()
	if c.life.Err() != nil {
		return errs.Closed
	}
	select {
	case c.calling <- struct{}{}:
		defer func() { <-c.calling }()
		return calls(ctx)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c *Client) ask(ctx context.Context, r request) (blocker Lock, err error) {
	if err := r.Lock.check(); err != nil {
		return Lock{}, err
	}
	release := r.Lock.Mode == Unlocked && !r.Test
	err = c.inTurn(ctx, func(ctx context.Context) error {
		answer, err := c.send(ctx, r)
		if blocker = answer.Blocker; err == nil && !r.Test && blocker.Mode == Unlocked {
			c.record(r.Lock)
		}
		return err
	})
	refused := errors.Is(err, errs.Limit) || errors.Is(err, errs.Permission) && !release
	if err != nil && !refused {
		// The manager may have done it or not. The next claim puts that right.
		if release {
			c.record(r.Lock)
			err = nil
		}
		c.agreed.Store(false)
	}
	return blocker, err
}

func (c *Client) send(ctx context.Context, r request) (answer reply, err error) {
	for {
		if !c.agreed.Load() {
			if err := c.claim(ctx); err != nil {
				return reply{}, err
			}
		}
		c.turn.Number++
		r.Turn = c.turn
		if answer, err = setCall.Call(ctx, c.manager, r); err != nil || !answer.Unclaimed {
			return answer, err
		}
		c.agreed.Store(false)
	}
}

func (c *Client) record(l Lock) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.held.set(held{Lock: l})
	if l.Mode != Exclusive {
		c.ring(l.File)
	}
	l.Mode = Unlocked
	c.lost.set(held{Lock: l})
}
