package locks

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/nasd/nasd/internal/wait"
)

// retryPause follows a renewal that failed.
const retryPause = 50 * time.Millisecond

// claim tells the manager all the locks that the client holds. If they are no
// longer its own, it sets them aside as lost and starts a new session. It needs
// the token.
func (c *Client) claim(ctx context.Context) error {
	for {
		for c.turn.Session == 0 {
			c.turn.Session = rand.Uint64()
		}
		c.turn.Number++
		c.agreed.Store(true) // before the list is made, so that a later doubt stays
		sent := time.Now()
		answer, err := claimCall.Call(ctx, c.manager, claim{c.turn, c.list()})
		if err != nil {
			c.agreed.Store(false)
			return err
		}
		if !answer.Lost {
			c.session.Store(c.turn.Session)
			c.claims.Add(1)
			c.extend(sent.Add(answer.Lease))
			c.ringAll() // a new manager does not know who waits
			c.keeper.Do(func() { c.running.Go(c.keep) })
			return nil
		}
		_, _ = leaveCall.Call(ctx, c.manager, c.turn.Session) // otherwise its lease ends it
		c.turn.Session = 0
		c.loseAll()
	}
}

func (c *Client) list() (all []Lock) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, locks := range c.held {
		for _, h := range locks {
			all = append(all, h.Lock)
		}
	}
	return all
}

func (c *Client) loseAll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, locks := range c.held {
		for _, h := range locks {
			c.lost.set(h)
		}
	}
	clear(c.held)
}

func (c *Client) ringAll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for file := range c.news {
		c.ring(file)
	}
}

func (c *Client) extend(until time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if until.After(c.expires) {
		c.expires = until
	}
}

// keep renews the lease, and passes on the manager's news, until Close. It never
// waits for the token: the call that has it may be waiting out another client's
// lease, and claims by itself if the manager needs that.
func (c *Client) keep() {
	for c.life.Err() == nil {
		claims := c.claims.Load()
		unclaimed, err := c.renew()
		select {
		case c.calling <- struct{}{}:
			if !c.agreed.Load() || unclaimed && claims == c.claims.Load() {
				err = c.claim(c.life)
			}
			<-c.calling
			unclaimed = false
		default:
		}
		if err != nil || unclaimed {
			_ = wait.For(c.life, retryPause)
		}
	}
}

func (c *Client) renew() (unclaimed bool, err error) {
	sent, session := time.Now(), c.session.Load()
	answer, err := renewCall.Call(c.life, c.manager, session)
	if err != nil || answer.Unclaimed {
		return answer.Unclaimed, err
	}
	c.extend(sent.Add(answer.Lease))
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, file := range answer.Changed {
		c.ring(file)
	}
	return false, nil
}

// Close releases the client's locks: at once if the manager answers promptly,
// and otherwise when their lease ends.
func (c *Client) Close() {
	c.stop()
	c.calling <- struct{}{}
	session := c.turn.Session
	c.turn.Session = 0
	<-c.calling
	c.running.Wait()
	if session != 0 {
		_, _ = leaveCall.Call(context.Background(), c.manager, session)
	}
}
