package etcdstore

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/status"

	"github.com/nasd/nasd/internal/errs"
)

const (
	// DefaultPrefix starts the keys of a cluster for which none was chosen.
	DefaultPrefix = "/nasd"
	// DefaultLease is how long a standby waits for a silent leader.
	DefaultLease = 3 * time.Second

	maxPrefix      = 128
	requestTimeout = 10 * time.Second
	retryPause     = 100 * time.Millisecond
)

// Config locates a cluster's keys. Only Endpoints is needed.
type Config struct {
	Endpoints []string // HOST:PORT, with or without http:// or https://
	Prefix    string
	// The files of TLS, in PEM: the authority that etcd's certificate must come
	// from, and the manager's own certificate and key.
	CA, Cert, Key string
	Lease         time.Duration
}

// Etcd is a connection to one cluster's keys. It is safe for concurrent use.
type Etcd struct {
	client *clientv3.Client
	name   string
	prefix string // ends in a slash
	lease  time.Duration

	refusal atomic.Value // a string: why the last call failed
}

// Connect checks the configuration, and reaches etcd when it first needs to.
func Connect(config Config) (*Etcd, error) {
	prefix := strings.TrimRight(cmp.Or(config.Prefix, DefaultPrefix), "/") + "/"
	if len(prefix) > maxPrefix || strings.Contains(prefix, "/data/") || strings.Contains(prefix, "/managers/") {
		return nil, errs.New(errs.Invalid, "etcd prefix %q: use at most %d bytes, and no part named data or managers", config.Prefix, maxPrefix-1)
	}
	secure, err := config.tls()
	if err != nil {
		return nil, err
	}
	e := &Etcd{name: "etcd at " + strings.Join(config.Endpoints, ","), prefix: prefix, lease: cmp.Or(config.Lease, DefaultLease)}
	reconnect := grpc.ConnectParams{Backoff: backoff.Config{BaseDelay: retryPause, Multiplier: 2, MaxDelay: time.Second}, MinConnectTimeout: requestTimeout}
	e.client, err = clientv3.New(clientv3.Config{
		DialOptions: []grpc.DialOption{grpc.WithConnectParams(reconnect), grpc.WithChainUnaryInterceptor(e.noteRefusal)},
		Endpoints:   config.Endpoints, TLS: secure, Logger: zap.NewNop(),
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: 3 * time.Second,
	})
	if err != nil {
		return nil, errs.New(errs.Invalid, "%s: %w", e.name, err)
	}
	return e, nil
}

// noteRefusal keeps gRPC's account of a failure, such as a bad certificate, which
// etcd's client replaces with a bare timeout.
func (e *Etcd) noteRefusal(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	err := invoke(ctx, method, request, reply, conn, options...)
	if err != nil {
		e.refusal.Store(status.Convert(err).Message())
	}
	return err
}

// tls returns nil for plain text, which leaves the machine only if asked for by name.
func (c Config) tls() (*tls.Config, error) {
	files := c.CA != "" || c.Cert != "" || c.Key != ""
	secure := files || len(c.Endpoints) > 0 && strings.HasPrefix(c.Endpoints[0], "https://")
	for _, endpoint := range c.Endpoints {
		scheme, address, named := strings.Cut(endpoint, "://")
		if !named {
			scheme, address = "", endpoint
		}
		host, port, err := net.SplitHostPort(strings.TrimSuffix(address, "/"))
		switch {
		case err != nil || host == "" || port == "" || named && scheme != "http" && scheme != "https":
			return nil, errs.New(errs.Invalid, "etcd endpoint %q: write HOST:PORT, such as https://etcd1:2379", endpoint)
		case named && secure != (scheme == "https"):
			return nil, errs.New(errs.Invalid, "etcd endpoint %q: use TLS for every endpoint, or for none", endpoint)
		case !named && !secure && host != "localhost" && !net.ParseIP(host).IsLoopback():
			return nil, errs.New(errs.Invalid, "etcd endpoint %q: the metadata holds keys; write https://%s, or http://%[2]s to send them in the clear", endpoint, address)
		}
	}
	if !secure {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if c.CA != "" {
		text, err := os.ReadFile(c.CA)
		if err != nil {
			return nil, errs.New(errs.Invalid, "etcd's certificate authority: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(text) {
			return nil, errs.New(errs.Invalid, "etcd's certificate authority: %s holds no PEM certificate", c.CA)
		}
	}
	if c.Cert != "" || c.Key != "" {
		pair, err := tls.LoadX509KeyPair(c.Cert, cmp.Or(c.Key, c.Cert))
		if err != nil {
			return nil, errs.New(errs.Invalid, "the certificate and key for etcd: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// Close ends the connection. Close a Term first.
func (e *Etcd) Close() error { return e.client.Close() }

// String says where the keys are.
func (e *Etcd) String() string { return e.name + " under " + e.prefix }

func (e *Etcd) leaderKey() string  { return e.prefix + "leader" }
func (e *Etcd) dataPrefix() string { return e.prefix + "data/" }

func (e *Etcd) unavailable(err error) error {
	if refusal, noted := e.refusal.Load().(string); noted && errors.Is(err, context.DeadlineExceeded) {
		err = errors.New(refusal)
	}
	return errs.New(errs.Unavailable, "%s does not serve (%v); check that it runs, has room, and takes this certificate", e.name, err)
}

func (e *Etcd) get(ctx context.Context, key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	reply, err := e.client.Get(ctx, key, options...)
	if err != nil {
		return nil, e.unavailable(err)
	}
	return reply, nil
}

// Authority returns the stored certificate authority, or nil. If there is none,
// it stores offer, unless that is nil too.
func (e *Etcd) Authority(ctx context.Context, offer []byte) ([]byte, error) {
	key := e.prefix + "authority"
	if offer != nil {
		ctx, cancel := context.WithTimeout(ctx, requestTimeout)
		defer cancel()
		absent := clientv3.Compare(clientv3.CreateRevision(key), "=", 0)
		if _, err := e.client.Txn(ctx).If(absent).Then(clientv3.OpPut(key, string(offer))).Commit(); err != nil {
			return nil, e.unavailable(err)
		}
	}
	reply, err := e.get(ctx, key)
	if err != nil || len(reply.Kvs) == 0 {
		return nil, err
	}
	return reply.Kvs[0].Value, nil
}
