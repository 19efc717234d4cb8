package rpc

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"testing"

	"github.com/nasd/nasd/internal/pki"
)

func TestAClientFollowsTheLeader(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	listen := func() net.Listener {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { listener.Close() })
		return listener
	}
	first, second, paused := listen(), listen(), listen()
	serve := func(listener net.Listener, confirm func(context.Context) error) {
		server := NewServer(r.issue(pki.Manager))
		server.Confirm = confirm
		server.Managers = func() string { return paused.Addr().String() + "," + second.Addr().String() }
		echo.Handle(server, func(context.Context, string) (string, error) { return listener.Addr().String(), nil }, pki.Admin)
		go server.Serve(t.Context(), listener) //nolint:errcheck // a failure shows in the calls
	}
	var cutOff atomic.Bool
	serve(first, func(ctx context.Context) error {
		if !cutOff.Load() {
			return nil
		}
		serve(second, nil)
		<-ctx.Done()
		return errors.New("deposed")
	})
	client := NewClient(r.issue(pki.Admin), func() (string, error) { return first.Addr().String(), nil })
	defer client.Close()
	for _, leader := range []net.Listener{first, second} {
		answered, err := echo.Call(t.Context(), client, "")
		if want := leader.Addr().String(); answered != want || client.Addr() != want || err != nil {
			t.Fatalf("%q answered, at %q, with %v; want %s", answered, client.Addr(), err, want)
		}
		cutOff.Store(true)
	}
}
