package rpc

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/pki"
)

var echo = Method[string, string]{Name: "echo"}

type rig struct {
	t         *testing.T
	authority *pki.Credentials
	address   atomic.Value
}

func newRig(t *testing.T) *rig {
	authority, err := pki.NewAuthority()
	if err != nil {
		t.Fatal(err)
	}
	return &rig{t: t, authority: authority}
}

func (r *rig) issue(role pki.Role) *pki.Credentials {
	credentials, err := r.authority.Issue(pki.Identity{Name: "someone", Role: role})
	if err != nil {
		r.t.Fatal(err)
	}
	return credentials
}

func (r *rig) serve(as pki.Role, fn func(context.Context, string) (string, error)) (stop func()) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		r.t.Fatal(err)
	}
	r.address.Store(listener.Addr().String())
	server := NewServer(r.issue(as))
	echo.Handle(server, fn, pki.Admin)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- server.Serve(ctx, listener) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			r.t.Error(err)
		}
	})
	r.t.Cleanup(stop)
	return stop
}

func (r *rig) client(credentials *pki.Credentials) *Client {
	c := NewClient(credentials, func() (string, error) { return r.address.Load().(string), nil })
	r.t.Cleanup(func() { c.Close() })
	return c
}

func repeat(_ context.Context, text string) (string, error) {
	if text == "missing" {
		return "", errs.New(errs.NotExist, "100%% gone")
	}
	return text, nil
}

func TestConcurrentCallsGetTheirOwnReplies(t *testing.T) {
	r := newRig(t)
	r.serve(pki.Manager, repeat)
	c := r.client(r.issue(pki.Admin))
	var calls sync.WaitGroup
	for i := range 4 * maxCallsPerConnection {
		calls.Go(func() {
			want := fmt.Sprint("not UTF-8 \xff ", i)
			if got, err := echo.Call(t.Context(), c, want); got != want || err != nil {
				t.Errorf("got %q, %v; want %q", got, err, want)
			}
		})
	}
	calls.Wait()
}

func TestErrorsKeepTheirKind(t *testing.T) {
	r := newRig(t)
	r.serve(pki.Manager, repeat)
	admin, user := r.client(r.issue(pki.Admin)), r.client(r.issue(pki.User))
	for _, c := range []struct {
		client  *Client
		method  Method[string, string]
		request string
		want    errs.Kind
	}{
		{admin, echo, "missing", errs.NotExist},
		{admin, Method[string, string]{Name: "newer"}, "", errs.Unsupported},
		{admin, echo, strings.Repeat("x", MaxMessage), errs.Limit},
		{user, echo, "", errs.Permission},
		{r.client(newRig(t).issue(pki.Admin)), echo, "", errs.Permission},
	} {
		if _, err := c.method.Call(t.Context(), c.client, c.request); !errors.Is(err, c.want) {
			t.Errorf("got %v, want %v", err, c.want)
		}
	}
	if got, err := echo.Call(t.Context(), admin, "still"); got != "still" || err != nil {
		t.Errorf("after the failures: %q, %v", got, err)
	}
}

func TestOnlyAManagerCanServe(t *testing.T) {
	r := newRig(t)
	r.serve(pki.Drive, repeat)
	if _, err := echo.Call(t.Context(), r.client(r.issue(pki.Admin)), ""); !errors.Is(err, errs.Permission) {
		t.Errorf("got %v, want a refusal", err)
	}
}

func TestCallPausesThroughARestart(t *testing.T) {
	r := newRig(t)
	callers := make(chan Caller, 2)
	stop := r.serve(pki.Manager, func(ctx context.Context, _ string) (string, error) {
		callers <- CallerOf(ctx)
		<-ctx.Done()
		return "", ctx.Err()
	})
	c, result := r.client(r.issue(pki.Admin)), make(chan error)
	go func() {
		_, err := echo.Call(t.Context(), c, "")
		result <- err
	}()
	first := <-callers
	stop()
	r.serve(pki.Manager, func(ctx context.Context, _ string) (string, error) {
		callers <- CallerOf(ctx)
		return "", nil
	})
	if err := <-result; err != nil {
		t.Fatal(err)
	}
	if second := <-callers; first.Retried || !second.Retried || !first.Alone() || second.Alone() || first.CallID != second.CallID {
		t.Errorf("attempts were %+v and %+v", first, second)
	}
}

func TestCallEndsWhenTheManagerIsGone(t *testing.T) {
	r := newRig(t)
	r.serve(pki.Manager, repeat)()
	brief := Method[string, string]{Name: echo.Name, Timeout: 50 * time.Millisecond}
	if _, err := brief.Call(t.Context(), r.client(r.issue(pki.Admin)), ""); !errors.Is(err, errs.Unavailable) {
		t.Errorf("got %v, want it unavailable", err)
	}
}

func TestTryGivesUpOnAManagerThatStopsDuringTheCall(t *testing.T) {
	r := newRig(t)
	asked := make(chan struct{})
	stop := r.serve(pki.Manager, func(ctx context.Context, _ string) (string, error) {
		close(asked)
		<-ctx.Done()
		return "", nil
	})
	go func() { <-asked; stop() }()
	c := r.client(r.issue(pki.Admin))
	if _, err := echo.Try(t.Context(), c, "first"); !errors.Is(err, ErrAbsent) {
		t.Errorf("got %v", err)
	}
	r.serve(pki.Manager, repeat)
	if got, err := echo.Try(t.Context(), c, "second"); got != "second" || err != nil {
		t.Errorf("with the manager back: %q, %v", got, err)
	}
}
