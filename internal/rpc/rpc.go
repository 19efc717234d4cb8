// Package rpc carries typed calls to a manager over mutual TLS 1.3.
//
// A [Method] is declared once, in a package that both ends import. Many calls
// share a connection, each a gob header and a gob body, so fields can be added
// to a request or a reply without a new protocol version.
//
// A client whose connection breaks connects again and repeats the call, so a
// handler may see one call twice, even at once or across a restart. A handler
// that is not idempotent records its outcome under [Caller.CallID], in the
// transaction that makes its change.
//
// A cluster may have several managers, of which only the leader completes a
// handshake. A client tries them all at once, and tries the others again while
// its leader is silent. Replies keep its list of them up to date.
package rpc

import (
	"context"
	"encoding/binary"
	"sync/atomic"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/pki"
)

// protocol names this version of the protocol in the TLS handshake.
const protocol = "nasd-manager/1"

// Limits.
const (
	// MaxMessage bounds one request or reply, in bytes.
	MaxMessage = 8 << 20
	// DefaultTimeout bounds a call, with all its attempts.
	DefaultTimeout = time.Minute

	maxCallsPerConnection = 64
	maxConnections        = 16384
	maxHandshakes         = 256
	handshakeTimeout      = 10 * time.Second
	writeTimeout          = 30 * time.Second
)

// Method names a call and its types. Use struct{} for no request or no reply.
type Method[Request, Reply any] struct {
	Name    string
	Timeout time.Duration // DefaultTimeout if zero
}

func (m Method[Request, Reply]) timeout() time.Duration {
	if m.Timeout == 0 {
		return DefaultTimeout
	}
	return m.Timeout
}

// Caller describes the call that a handler is serving.
type Caller struct {
	pki.Identity
	CallID  [16]byte // unique, and the same in every attempt
	Retried bool     // an earlier attempt was sent, and may have taken effect

	Gone <-chan struct{} // closed when the call's connection ends

	repeated *atomic.Bool // shared with some other calls
}

// Alone reports that no other attempt at the call has reached this server so far.
// It may fail to say so.
func (c Caller) Alone() bool { return c.repeated != nil && !c.repeated.Load() }

// repeats notes in fixed space which calls have been repeated.
type repeats [1 << 14]atomic.Bool

func (r *repeats) note(header requestHeader) *atomic.Bool {
	flag := &r[binary.BigEndian.Uint64(header.CallID[8:])%uint64(len(r))]
	if header.Retried {
		flag.Store(true)
	}
	return flag
}

type callerKey struct{}

// CallerOf returns the caller of the handler that was given ctx.
func CallerOf(ctx context.Context) Caller {
	caller, _ := ctx.Value(callerKey{}).(Caller)
	return caller
}

type requestHeader struct {
	Method  string
	CallID  [16]byte
	Retried bool
}

// replyHeader is followed by a body unless the call failed.
type replyHeader struct {
	CallID  [16]byte
	Failed  bool
	Kind    uint8
	Message string
	// Managers is Server.Managers, if that has changed on this connection.
	Managers string
}

func (h replyHeader) err() error {
	if !h.Failed {
		return nil
	}
	return errs.New(errs.Kind(h.Kind), "%s", h.Message)
}
