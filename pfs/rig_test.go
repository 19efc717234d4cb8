package pfs_test

import (
	"errors"
	"io/fs"
	"testing"

	"github.com/nasd/nasd/jobs/cluster/clustertest"
	"github.com/nasd/nasd/pfs"
)

// site is a cluster and a client of it.
type site struct {
	*pfs.Client
	t       *testing.T
	cluster *clustertest.Cluster
}

func newSite(t *testing.T, drives int) site {
	return site{cluster: clustertest.Start(t, drives)}.connect(t)
}

// connect returns the site with another client.
func (s site) connect(t *testing.T) site {
	client, err := pfs.Connect(t.Context(), s.cluster.Dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { client.Close() })
	return site{client, t, s.cluster}
}

func (s site) ok(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s site) fails(err, target error) {
	s.t.Helper()
	if !errors.Is(err, target) {
		s.t.Errorf("got %v, want %v", err, target)
	}
}

func (s site) open(name string, options pfs.Options) *pfs.File {
	s.t.Helper()
	f, err := s.Open(s.t.Context(), name, options)
	s.ok(err)
	return f
}

func (s site) put(name, text string) {
	s.t.Helper()
	f := s.open(name, pfs.Options{Create: true, Truncate: true})
	_, err := f.Write([]byte(text))
	s.ok(errors.Join(err, f.Close()))
}

func (s site) holds(name, want string) {
	s.t.Helper()
	got, err := fs.ReadFile(s.FS(s.t.Context()), name[1:])
	if s.ok(err); string(got) != want {
		s.t.Fatalf("%s holds %q, want %q", name, got, want)
	}
}

func (s site) stat(name string) *pfs.Info {
	s.t.Helper()
	info, err := s.Stat(s.t.Context(), name)
	s.ok(err)
	return info
}

func (s site) names(dir string) (names []string) {
	s.t.Helper()
	for entry, err := range s.ReadDir(s.t.Context(), dir) {
		s.ok(err)
		names = append(names, entry.Name())
	}
	return names
}
