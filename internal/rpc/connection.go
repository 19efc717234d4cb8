package rpc

import (
	"context"
	"net"
	"sync"
)

// connection matches replies to the calls that wait for them.
type connection struct {
	address  string
	messages *stream
	learn    func(managers string)
	life     context.Context
	fail     context.CancelCauseFunc

	mu      sync.Mutex
	waiting map[[16]byte]waiter
	replies uint64
}

type waiter struct {
	reply any
	done  chan error
}

func newConnection(parent context.Context, address string, conn net.Conn, learn func(string)) *connection {
	c := &connection{address: address, learn: learn, messages: newStream(conn), waiting: map[[16]byte]waiter{}}
	c.life, c.fail = context.WithCancelCause(parent)
	context.AfterFunc(c.life, func() { conn.Close() })
	go func() { c.fail(c.readReplies()) }()
	return c
}

func (c *connection) exchange(ctx context.Context, header requestHeader, request, reply any) error {
	done := make(chan error, 1)
	c.mu.Lock()
	c.waiting[header.CallID] = waiter{reply, done}
	c.mu.Unlock()
	defer c.forget(header.CallID, false)
	c.messages.underWay.Add(1)
	defer c.messages.underWay.Add(-1)

	if err := c.messages.send(header, request); err != nil {
		c.fail(err)
		if unsendable(err) {
			return err
		}
	}
	select {
	case err := <-done:
		return err
	case <-c.life.Done():
		return retryable{context.Cause(c.life)}
	case <-ctx.Done():
		return retryable{ctx.Err()}
	}
}

func (c *connection) forget(callID [16]byte, answered bool) waiter {
	c.mu.Lock()
	defer c.mu.Unlock()
	w := c.waiting[callID]
	delete(c.waiting, callID)
	if answered {
		c.replies++
	}
	return w
}

// progress returns the number of replies so far, and whether more are awaited.
func (c *connection) progress() (replies uint64, awaited bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.replies, len(c.waiting) > 0
}

func (c *connection) readReplies() error {
	for {
		var header replyHeader
		if err := c.messages.receive(&header); err != nil {
			return err
		}
		if header.Managers != "" {
			c.learn(header.Managers)
		}
		w := c.forget(header.CallID, true)
		if !header.Failed {
			if err := c.messages.receive(w.reply); err != nil {
				return err
			}
		}
		if w.done != nil {
			w.done <- header.err()
		}
	}
}
