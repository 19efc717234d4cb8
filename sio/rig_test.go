package sio_test

import (
	"bytes"
	"context"
	"errors"
	"testing"

	"github.com/nasd/nasd/jobs"
	"github.com/nasd/nasd/jobs/cluster/clustertest"
	"github.com/nasd/nasd/sio"
)

// site is a cluster and a client of it.
type site struct {
	*sio.Client
	t       *testing.T
	cluster *clustertest.Cluster
}

func newSite(t *testing.T, drives int) site {
	return site{cluster: clustertest.Start(t, drives)}.connect(t)
}

// connect returns the site with another client.
func (s site) connect(t *testing.T) site {
	s.t = t
	client, err := sio.Connect(t.Context(), s.cluster.Dir)
	s.ok(err)
	t.Cleanup(func() { client.Close() })
	s.Client = client
	return s
}

func (s site) ok(failures ...error) {
	s.t.Helper()
	if err := errors.Join(failures...); err != nil {
		s.t.Fatal(err)
	}
}

// fail expects each of the failures to match target.
func (s site) fail(target error, failures ...error) {
	s.t.Helper()
	for i, err := range failures {
		if !errors.Is(err, target) {
			s.t.Errorf("call %d: got %v, want %v", i, err, target)
		}
	}
}

func (s site) open(name string, options sio.Options) *sio.File {
	s.t.Helper()
	f, err := s.Open(s.t.Context(), name, options)
	s.ok(err)
	s.t.Cleanup(func() { f.Close() })
	return f
}

func (s site) write(f *sio.File, data []byte, offset int64) {
	s.t.Helper()
	_, err := f.WriteAt(data, offset)
	s.ok(err)
}

func (s site) put(name string, data []byte) {
	s.t.Helper()
	f := s.open(name, sio.Options{Create: true, Truncate: true})
	s.write(f, data, 0)
	s.ok(f.Close())
}

func (s site) reads(f *sio.File, offset int64, want []byte) {
	s.t.Helper()
	got := make([]byte, len(want))
	if _, err := f.ReadAt(got, offset); err != nil || !bytes.Equal(got, want) {
		s.t.Fatalf("%s at %d: got %.20q, %v; want %.20q", f.Name(), offset, got, err, want)
	}
}

func (s site) holds(name string, want []byte) {
	s.t.Helper()
	f := s.open(name, sio.Options{})
	if size, err := f.Size(s.t.Context()); size != int64(len(want)) {
		s.t.Fatalf("%s has size %d, %v; want %d", name, size, err, len(want))
	}
	s.reads(f, 0, want)
}

// traffic sums the client's counts over the drives.
func (s site) traffic() (sum sio.DriveStats) {
	for _, d := range s.Stats() {
		sum.Requests += d.Requests
		sum.BytesRead += d.BytesRead
		sum.BytesWritten += d.BytesWritten
	}
	return sum
}

// job runs ranks that each have a client of their own.
func (s site) job(ranks int, body func(ctx context.Context, comm jobs.Comm, s site)) {
	s.t.Helper()
	s.ok(jobs.Run(s.t.Context(), ranks, func(ctx context.Context, comm jobs.Comm) error {
		own := s.connect(s.t)
		defer own.Close()
		body(ctx, comm, own)
		return nil
	}))
}

func (s site) openAll(ctx context.Context, comm jobs.Comm, name string, options sio.Options) *sio.File {
	s.t.Helper()
	f, err := s.OpenAll(ctx, comm, name, options)
	s.ok(err)
	return f
}
