// Package wire is the drive protocol.
package wire

import (
	"context"
	"net"
	"time"

	"github.com/nasd/nasd/internal/capability"
	"github.com/nasd/nasd/internal/errs"
)

// PoolConfig configures a Pool.
type PoolConfig struct {
	Dial  func(ctx context.Context, addr string) (net.Conn, error)
	Stall time.Duration
}

// Pool holds a client's connections.
type Pool struct{}

// Stats counts the traffic with one drive.
type Stats struct {
	Drive                   string
	Requests                int64
	BytesRead, BytesWritten int64
	Waited                  time.Duration
}

// Ticket is a capability made ready for use.
type Ticket struct{ claims capability.Claims }

func NewPool(PoolConfig) *Pool { return &Pool{} }
func (p *Pool) Close()         {}
func (p *Pool) Stats() []Stats { return nil }
func (p *Pool) Ticket(_ string, c capability.Capability, _ capability.Protection) *Ticket {
	return &Ticket{c.Claims}
}
func (t *Ticket) Claims() *capability.Claims { return &t.claims }
func (t *Ticket) Do(context.Context, *Call, bool) error {
	return errs.New(errs.Unsupported, "no transport")
}
