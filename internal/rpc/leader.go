package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/nasd/nasd/internal/wait"
)

const (
	maxManagers = 32
	redialPause = 100 * time.Millisecond // for the managers that refuse, while another hangs
	// A leader that owes replies and has sent none for silentLooks looks may have
	// been paused or cut off.
	lookPause   = 250 * time.Millisecond
	silentLooks = 8
)

// addresses lists every manager that the client knows of.
func (c *Client) addresses() ([]string, error) {
	joined, err := c.address()
	if learned := c.managers.Load(); learned != nil {
		joined += "," + *learned
	}
	var all []string
	for address := range strings.SplitSeq(joined, ",") {
		if address = strings.TrimSpace(address); address != "" && !slices.Contains(all, address) && len(all) < maxManagers {
			all = append(all, address)
		}
	}
	return all, err
}

func (c *Client) learn(managers string) {
	c.managers.Store(&managers)
	c.watchLeader()
	if c.Learned != nil {
		c.Learned(managers)
	}
}

// dialed is the outcome of an attempt to connect.
type dialed struct {
	address string
	conn    net.Conn
	err     error
}

func (c *Client) dial(ctx context.Context, address string) dialed {
	dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: handshakeTimeout}, Config: c.config}
	conn, err := dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		err = classifyDialError(address, err)
	}
	return dialed{address, conn, err}
}

// dialAny connects to whichever address first completes a handshake. It fails
// when all have failed and none hangs, and for good only if each did so.
func (c *Client) dialAny(ctx context.Context, addresses []string) dialed {
	if len(addresses) == 1 {
		return c.dial(ctx, addresses[0])
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	outcomes, returned := make(chan dialed), make(chan struct{})
	defer close(returned)
	try := func(address string) {
		d := c.dial(ctx, address)
		select {
		case outcomes <- d:
		case <-returned:
			if d.err == nil {
				d.conn.Close()
			}
		}
	}
	for _, address := range addresses {
		go try(address)
	}
	redial := time.NewTicker(redialPause)
	defer redial.Stop()
	failure, passing := dialed{err: retryable{errors.New("it has no address")}}, false
	for refused := []string{}; len(refused) < len(addresses); {
		select {
		case d := <-outcomes:
			if d.err == nil {
				return d
			}
			if _, again := errors.AsType[retryable](d.err); again || !passing {
				failure, passing = d, again
			}
			refused = append(refused, d.address)
		case <-redial.C:
			for ; len(refused) > 0 && ctx.Err() == nil; refused = refused[1:] {
				go try(refused[0])
			}
		}
	}
	return failure
}

// watchLeader has the client leave a silent leader as soon as another manager
// leads. A leader that is merely slow keeps its calls.
func (c *Client) watchLeader() {
	c.watching.Do(func() {
		go func() {
			var watched *connection
			var before uint64
			for silent := 0; wait.For(c.life, lookPause) == nil; {
				current := c.current.Load()
				if current == nil {
					continue
				}
				replies, awaited := current.progress()
				if silent++; !awaited || current != watched || replies != before {
					silent = 0
				}
				if watched, before = current, replies; silent >= silentLooks {
					c.seekSuccessor(current)
				}
			}
		}()
	})
}

func (c *Client) seekSuccessor(silent *connection) {
	others, _ := c.addresses() // those that were learned may do
	others = slices.DeleteFunc(others, func(address string) bool { return address == silent.address })
	successor := c.dialAny(silent.life, others)
	if successor.err != nil {
		return
	}
	if c.dialing.take(silent.life) {
		defer c.dialing.release()
		if c.current.Load() == silent {
			c.adopt(successor)
			silent.fail(errors.New("another manager has taken over"))
			return
		}
	}
	successor.conn.Close()
}
