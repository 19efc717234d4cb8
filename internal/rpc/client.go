package rpc

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"net"
	"sync/atomic"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/pki"
	"github.com/nasd/nasd/internal/wait"
)

// firstContactTimeout is how long a client waits for a manager that it has
// never reached: enough for a restart, and soon over if the cluster is dead.
const firstContactTimeout = 8 * time.Second

// Client calls one manager. It is safe for concurrent use, and connects when
// it first needs to.
type Client struct {
	config  *tls.Config
	address func() (string, error)
	life    context.Context
	end     context.CancelFunc
	reached atomic.Bool
	calls   atomic.Int64

	dialing slots // guards current
	current *connection
}

// NewClient returns a client that asks address where the manager is before
// each connection, since a restart may move it. An error from address ends a
// call at once if the manager was never reached.
func NewClient(credentials *pki.Credentials, address func() (string, error)) *Client {
	c := &Client{config: credentials.TLS(), address: address, dialing: make(slots, 1)}
	c.config.NextProtos = []string{protocol}
	c.life, c.end = context.WithCancel(context.Background())
	return c
}

// Close fails the calls under way and all later ones.
func (c *Client) Close() error {
	c.end()
	return nil
}

// Calls returns how many calls have been made, not counting repeats.
func (c *Client) Calls() int64 { return c.calls.Load() }

// Call sends a request and waits for its reply, through restarts of the
// manager, until ctx ends or the method's timeout passes.
func (m Method[Request, Reply]) Call(ctx context.Context, c *Client, request Request) (Reply, error) {
	var reply *Reply
	err := c.call(ctx, m.Name, m.timeout(), func(ctx context.Context, conn *connection, header requestHeader) error {
		reply = new(Reply) // the last attempt's may still be being decoded into
		return conn.exchange(ctx, header, &request, reply)
	})
	if err != nil {
		var none Reply
		return none, err
	}
	return *reply, nil
}

// retryable marks a failure to reach the manager, as opposed to its answer.
type retryable struct{ error }

type attempt func(context.Context, *connection, requestHeader) error

func (c *Client) call(outer context.Context, method string, timeout time.Duration, try attempt) error {
	c.calls.Add(1)
	ctx, cancel := context.WithTimeout(outer, timeout)
	defer cancel()
	header := requestHeader{Method: method}
	rand.Read(header.CallID[:])
	began := time.Now()
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 250*time.Millisecond) {
		conn, err := c.connect(ctx)
		if err == nil {
			err = try(ctx, conn, header)
			header.Retried = true
		}
		failure, again := errors.AsType[retryable](err)
		switch {
		case !again:
			return err
		case c.life.Err() != nil:
			return errs.New(errs.Closed, "the connection to the manager is closed")
		case (c.reached.Load() || time.Since(began) < firstContactTimeout) && wait.For(ctx, pause) == nil:
			continue
		case outer.Err() != nil:
			return outer.Err()
		}
		return errs.New(errs.Unavailable, "the manager does not answer (%v); start it with `nasd up`", failure.error)
	}
}

func (c *Client) connect(ctx context.Context) (*connection, error) {
	if ctx.Err() != nil || !c.dialing.take(ctx) {
		return nil, retryable{ctx.Err()}
	}
	defer c.dialing.release()
	if err := c.life.Err(); err != nil {
		return nil, retryable{err}
	}
	if c.current != nil && c.current.life.Err() == nil {
		return c.current, nil
	}
	address, err := c.address()
	if err != nil {
		if c.reached.Load() {
			err = retryable{err}
		}
		return nil, err
	}
	dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: handshakeTimeout}, Config: c.config}
	conn, err := dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, classifyDialError(address, err)
	}
	c.reached.Store(true)
	c.current = newConnection(c.life, conn)
	return c.current, nil
}

func classifyDialError(address string, err error) error {
	if _, foreign := errors.AsType[*tls.CertificateVerificationError](err); foreign {
		return errs.New(errs.Permission, "the server at %s is not this cluster's manager; restart the cluster with `nasd up`", address)
	}
	if refusal, ok := errors.AsType[*net.OpError](err); ok && refusal.Op == "remote error" {
		return errs.New(errs.Unsupported, "the manager at %s refuses protocol %s (%v); run one version of nasd at both ends", address, protocol, err)
	}
	return retryable{err}
}
