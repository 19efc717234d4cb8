// Package clustertest runs a real cluster inside a test's process, on loopback,
// so that the race detector sees clients and servers alike.
package clustertest

import (
	"context"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/nasd/nasd/jobs/cluster"
)

// Cluster is a manager and its drives. They end with the test.
type Cluster struct {
	Dir string // for sio.Connect or pfs.Connect

	t           testing.TB
	configure   []func(int, *cluster.DriveConfig)
	stopManager func()
	stopDrive   []func()
}

// Start returns once a new cluster serves. Each configure may change a drive's
// settings, whenever that drive starts.
func Start(t testing.TB, drives int, configure ...func(drive int, config *cluster.DriveConfig)) *Cluster {
	t.Helper()
	c := &Cluster{Dir: t.TempDir(), t: t, configure: configure, stopManager: func() {}}
	t.Cleanup(func() {
		c.StopManager()
		for i := range c.stopDrive {
			c.StopDrive(i)
		}
	})
	c.StartManager()
	for i := range drives {
		invitation, err := cluster.Invite(t.Context(), c.Dir)
		if err != nil {
			t.Fatal(err)
		}
		c.stopDrive = append(c.stopDrive, c.serveDrive(i, invitation))
	}
	return c
}

// StartManager starts the manager again after StopManager.
func (c *Cluster) StartManager() {
	c.stopManager = c.run(func(ctx context.Context, ready func()) error {
		return cluster.ServeManager(ctx, cluster.ManagerConfig{Dir: c.Dir, Ready: func(string) { ready() }})
	})
}

// StopManager returns when the manager has stopped.
func (c *Cluster) StopManager() { c.stopManager() }

// DriveDir returns the directory of a drive. Drives are counted from zero.
func (c *Cluster) DriveDir(i int) string { return filepath.Join(c.Dir, "drive-"+strconv.Itoa(i)) }

// StartDrive starts a drive again after StopDrive.
func (c *Cluster) StartDrive(i int) { c.stopDrive[i] = c.serveDrive(i, nil) }

// StopDrive returns when a drive has stopped.
func (c *Cluster) StopDrive(i int) { c.stopDrive[i]() }

func (c *Cluster) serveDrive(i int, invitation []byte) (stop func()) {
	return c.run(func(ctx context.Context, ready func()) error {
		config := cluster.DriveConfig{
			Dir: c.DriveDir(i), Invitation: invitation, Host: "host-" + strconv.Itoa(i), Ready: func(_, _ string) { ready() },
		}
		for _, configure := range c.configure {
			configure(i, &config)
		}
		return cluster.ServeDrive(ctx, config)
	})
}

func (c *Cluster) run(serve func(ctx context.Context, ready func()) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	ready, ended := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(ended)
		if err := serve(ctx, func() { close(ready) }); err != nil {
			c.t.Error(err)
		}
	}()
	stop = func() { cancel(); <-ended }
	select {
	case <-ready:
		return stop
	case <-ended:
	case <-time.After(2 * time.Minute):
	}
	stop()
	c.t.Fatal("a daemon did not start")
	return nil
}
