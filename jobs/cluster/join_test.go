package cluster_test

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/jobs/cluster"
	"github.com/nasd/nasd/jobs/cluster/clustertest"
)

// serveOnce runs a drive until it is ready, and returns its id.
func serveOnce(t *testing.T, config cluster.DriveConfig) (id string, err error) {
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	config.Ready = func(ready, _ string) {
		id = ready
		stop()
	}
	err = cluster.ServeDrive(ctx, config)
	return id, err
}

func TestAnInvitationWorksOnce(t *testing.T) {
	c := clustertest.Start(t, 1)
	invitation, err := cluster.Invite(t.Context(), c.Dir)
	if err != nil {
		t.Fatal(err)
	}
	dir := filepath.Join(t.TempDir(), "drive")
	for _, config := range []cluster.DriveConfig{{Dir: dir, Invitation: invitation}, {Dir: dir}, {Dir: dir, Invitation: invitation}} {
		if id, err := serveOnce(t, config); id != "d2" || err != nil {
			t.Fatalf("served as %q, %v", id, err)
		}
	}
	if id, err := serveOnce(t, cluster.DriveConfig{Dir: t.TempDir(), Invitation: invitation}); id != "" || err == nil {
		t.Errorf("a used invitation made drive %q, %v", id, err)
	}
	if kept, _ := os.ReadFile(filepath.Join(dir, "drive.json")); len(kept) == 0 || bytes.Contains(kept, []byte("master_key")) {
		t.Error("drive.json is missing, or still holds the master key")
	}

	another, err := cluster.Invite(t.Context(), c.Dir)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := serveOnce(t, cluster.DriveConfig{Dir: dir, Invitation: another}); !errors.Is(err, fs.ErrExist) {
		t.Errorf("joining over a drive: %v", err)
	}
	if err := os.RemoveAll(filepath.Join(dir, "store")); err != nil {
		t.Fatal(err)
	}
	if id, err := serveOnce(t, cluster.DriveConfig{Dir: dir, Invitation: invitation}); id != "" || err == nil {
		t.Errorf("a drive that lost its store served as %q, %v", id, err)
	}
}

func TestBadInvitationsMakeNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "drive")
	for text, want := range map[string]errs.Kind{"": errs.Corrupt, "secret": errs.Corrupt, `{"version": 1}`: errs.Corrupt, `{"version": 2}`: errs.Unsupported} {
		_, err := serveOnce(t, cluster.DriveConfig{Dir: dir, Invitation: []byte(text)})
		if !errors.Is(err, want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: %v", text, err)
		}
	}
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the directory was made: %v", err)
	}
}

func TestSecretsAreTheOwnersAlone(t *testing.T) {
	c := clustertest.Start(t, 1)
	for _, path := range []string{
		filepath.Join(c.Dir, "credentials.pem"), filepath.Join(c.Dir, "manager"), filepath.Join(c.Dir, "manager", "authority.pem"),
		filepath.Join(c.DriveDir(0), "drive.json"),
	} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s is missing or open to others: %v", path, err)
		}
	}
}

func TestADriveStopsWhenItsDirectoryIsDeleted(t *testing.T) {
	invitation, err := cluster.Invite(t.Context(), clustertest.Start(t, 1).Dir)
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	err = cluster.ServeDrive(ctx, cluster.DriveConfig{Dir: dir, Invitation: invitation, Ready: func(string, string) {
		os.Remove(filepath.Join(dir, "daemon.lock"))
	}})
	if !errors.Is(err, errs.Lost) {
		t.Errorf("it ended with %v", err)
	}
}
