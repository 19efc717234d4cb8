package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meter"
	"github.com/nasd/nasd/internal/pki"
	"github.com/nasd/nasd/internal/wait"
)

// Server dispatches calls to handlers.
type Server struct {
	// Meter counts the calls. Serve publishes it.
	Meter meter.Service
	// Confirm, if not nil, returns once the server is sure that it still leads.
	// No reply is sent before that, and an error drops the connection.
	Confirm func(context.Context) error
	// Managers, if not nil, returns the addresses of all the cluster's managers,
	// joined by commas, for clients to learn.
	Managers func() string
	// Admit, if not nil, is asked before every call whether the caller's
	// certificate is still in force.
	Admit func(pki.Identity) error

	config   *tls.Config
	handlers map[string]handler
	repeats  repeats
}

// A handler reads a request's body, and returns the work that answers it.
type handler func(*stream) (work, error)

type work func(context.Context) (reply any, err error)

// NewServer returns a server that admits the holders of its cluster's certificates.
func NewServer(credentials *pki.Credentials) *Server {
	config := credentials.TLS()
	config.NextProtos = []string{protocol}
	return &Server{Meter: meter.Service{Name: "manager"}, config: config, handlers: map[string]handler{}}
}

// Handle serves m with fn for callers in one of the roles. Call it before Serve.
func (m Method[Request, Reply]) Handle(s *Server, fn func(context.Context, Request) (Reply, error), roles ...pki.Role) {
	counts := s.Meter.Requests(m.Name)
	s.handlers[m.Name] = func(in *stream) (work, error) {
		var request Request
		err := in.receive(&request)
		return func(ctx context.Context) (any, error) {
			if caller := CallerOf(ctx); !slices.Contains(roles, caller.Role) {
				name, _, _ := strings.Cut(caller.Name, pki.HolderMark)
				if roles[0] == pki.Admin {
					return nil, errs.New(errs.Permission, "%s %s may not do this; ask the cluster's operator, whose credentials it takes", caller.Role, name)
				}
				return nil, errs.New(errs.Permission, "%s %s may not call %s: it takes the credentials of the cluster's %s", caller.Role, name, m.Name, roles[0])
			}
			if s.Admit != nil {
				if err := s.Admit(CallerOf(ctx).Identity); err != nil {
					return nil, err
				}
			}
			ctx, cancel := context.WithTimeout(ctx, m.timeout())
			defer cancel()
			began := time.Now()
			reply, err := fn(ctx, request)
			counts.Observe(began, 0, 0, err != nil)
			return &reply, err
		}, err
	}
}

// Serve answers calls until ctx ends. It then closes the listener and every
// connection, and waits for the handlers to return.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	defer s.Meter.Publish()()
	pool := newWorkers()
	defer close(pool.jobs)
	var connections sync.WaitGroup
	defer connections.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { listener.Close() })

	open, handshaking := make(slots, maxConnections), make(slots, maxHandshakes)
	for open.take(ctx) && handshaking.take(ctx) {
		conn, err := accept(ctx, listener)
		if err != nil {
			if ctx.Err() != nil {
				break
			}
			return err
		}
		connections.Go(func() {
			defer open.release()
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { conn.Close() })()
			secure, err := s.handshake(ctx, conn)
			handshaking.release()
			if err == nil {
				s.serveCalls(ctx, secure, pool)
			}
		})
	}
	return nil
}

// accept waits out passing failures, such as a lack of descriptors.
func accept(ctx context.Context, listener net.Listener) (net.Conn, error) {
	for {
		conn, err := listener.Accept()
		if err == nil || errors.Is(err, net.ErrClosed) || wait.For(ctx, 100*time.Millisecond) != nil {
			return conn, err
		}
	}
}

func (s *Server) handshake(ctx context.Context, conn net.Conn) (*tls.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	secure := tls.Server(conn, s.config)
	return secure, secure.HandshakeContext(ctx)
}

func (s *Server) serveCalls(ctx context.Context, conn *tls.Conn, pool *workers) {
	identity := pki.IdentityOf(conn.ConnectionState().PeerCertificates[0])
	var calls sync.WaitGroup
	defer calls.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	messages, inFlight := newStream(conn), make(slots, maxCallsPerConnection)
	var told atomic.Pointer[string]
	for inFlight.take(ctx) {
		header, answer, err := s.readCall(messages)
		if err != nil {
			return
		}
		calls.Add(1)
		messages.underWay.Add(1)
		pool.run(func() {
			defer calls.Done()
			defer messages.underWay.Add(-1)
			defer inFlight.release()
			reply, err := answer(context.WithValue(ctx, callerKey{}, Caller{identity, header.CallID, header.Retried, ctx.Done(), s.repeats.note(header)}))
			if ctx.Err() != nil {
				return // the server is stopping, and the client will ask its successor
			}
			if s.Confirm != nil && s.Confirm(ctx) != nil {
				conn.Close()
				return
			}
			front := replyHeader{CallID: header.CallID, Managers: s.news(&told)}
			if err != nil {
				front.Failed, front.Kind, front.Message = true, uint8(errs.KindOf(err)), err.Error()
				err = messages.send(front)
			} else {
				err = messages.send(front, reply)
			}
			if unsendable(err) {
				slog.Error("cannot send a reply", "method", header.Method, "error", err)
			}
		})
	}
}

// news returns the managers' addresses, unless a connection was told of them.
func (s *Server) news(told *atomic.Pointer[string]) string {
	if s.Managers == nil {
		return ""
	}
	managers := s.Managers()
	if last := told.Swap(&managers); last != nil && *last == managers {
		return ""
	}
	return managers
}

func (s *Server) readCall(messages *stream) (header requestHeader, answer work, err error) {
	if err := messages.receive(&header); err != nil {
		return header, nil, err
	}
	if read, ok := s.handlers[header.Method]; ok {
		answer, err = read(messages)
		return header, answer, err
	}
	return header, func(context.Context) (any, error) {
		return nil, errs.New(errs.Unsupported, "the manager does not know the call %q; upgrade it", header.Method)
	}, messages.receive(nil)
}

// slots is a counting semaphore.
type slots chan struct{}

func (s slots) take(ctx context.Context) bool {
	select {
	case s <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

func (s slots) release() { <-s }
