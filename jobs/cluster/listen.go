package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"

	"github.com/nasd/nasd/internal/errs"
)

// endpoint is where a daemon listens, and how others reach it. It is kept
// through restarts, so that other machines need not be told again.
type endpoint struct {
	listen    string // HOST or HOST:PORT; loopback if empty
	advertise string // HOST; derived from listen if empty
}

// open listens, and returns the address to give others. With no port named it
// tries that of previous, and then any free one.
func (e endpoint) open(previous string) (listener net.Listener, address string, err error) {
	host, port, err := net.SplitHostPort(e.listen)
	if err != nil {
		host, port = cmp.Or(strings.Trim(e.listen, "[]"), "127.0.0.1"), "0"
	}
	if _, last, err := net.SplitHostPort(previous); err == nil && port == "0" {
		listener, _ = net.Listen("tcp", net.JoinHostPort(host, last))
	}
	if listener == nil {
		if listener, err = net.Listen("tcp", net.JoinHostPort(host, port)); err != nil {
			return nil, "", fmt.Errorf("%w; choose another address with --listen", err)
		}
	}
	bound := listener.Addr().(*net.TCPAddr)
	if bound.IP.IsUnspecified() {
		host, _ = os.Hostname()
	}
	return listener, net.JoinHostPort(cmp.Or(e.advertise, host), fmt.Sprint(bound.Port)), nil
}

// stopReason returns why a daemon's context ended, or nil if it was asked to stop.
func stopReason(ctx context.Context) error {
	if err := context.Cause(ctx); errors.Is(err, errs.Lost) {
		return err
	}
	return nil
}

// hostOf drops the port, if there is one, from HOST:PORT.
func hostOf(address string) string {
	if host, _, err := net.SplitHostPort(address); err == nil {
		return cmp.Or(host, "::")
	}
	return address
}
