package rpc

import (
	"context"
	"net"
	"sync"
)

// connection matches replies to the calls that wait for them.
type connection struct {
	messages *stream
	life     context.Context
	fail     context.CancelCauseFunc

	mu      sync.Mutex
	waiting map[[16]byte]waiter
}

type waiter struct {
	reply any
	done  chan error
}

func newConnection(parent context.Context, conn net.Conn) *connection {
	c := &connection{messages: newStream(conn), waiting: map[[16]byte]waiter{}}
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
	defer c.forget(header.CallID)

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

func (c *connection) forget(callID [16]byte) waiter {
	c.mu.Lock()
	defer c.mu.Unlock()
	w := c.waiting[callID]
	delete(c.waiting, callID)
	return w
}

func (c *connection) readReplies() error {
	for {
		var header replyHeader
		if err := c.messages.receive(&header); err != nil {
			return err
		}
		w := c.forget(header.CallID)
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
