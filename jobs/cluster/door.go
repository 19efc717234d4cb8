package cluster

import (
	"context"
	"net"
	"sync/atomic"
	"time"

	"github.com/nasd/nasd/internal/wait"
)

// door keeps a manager's port through its terms. Between them it hangs up on
// whoever connects, which is how clients tell a standby from the leader.
type door struct {
	listener net.Listener
	opening  atomic.Pointer[opening]
}

// opening is a net.Listener for one term.
type opening struct {
	addr   net.Addr
	conns  chan net.Conn
	closed context.Context
	close  context.CancelFunc
}

func (d *door) open() net.Listener {
	o := &opening{addr: d.listener.Addr(), conns: make(chan net.Conn)}
	o.closed, o.close = context.WithCancel(context.Background())
	d.opening.Store(o)
	return o
}

// attend returns when ctx has ended and the listener is closed.
func (d *door) attend(ctx context.Context) {
	for {
		conn, err := d.listener.Accept()
		if err != nil {
			if wait.For(ctx, 100*time.Millisecond) != nil {
				return
			}
		} else if o := d.opening.Load(); o == nil || !o.admit(conn) {
			conn.Close()
		}
	}
}

func (o *opening) admit(conn net.Conn) bool {
	select {
	case o.conns <- conn:
		return true
	case <-o.closed.Done():
		return false
	}
}

func (o *opening) Accept() (net.Conn, error) {
	select {
	case conn := <-o.conns:
		return conn, nil
	case <-o.closed.Done():
		return nil, net.ErrClosed
	}
}

func (o *opening) Addr() net.Addr { return o.addr }

func (o *opening) Close() error {
	o.close()
	return nil
}
