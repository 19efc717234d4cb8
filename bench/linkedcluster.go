package bench

import (
	"context"
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/jobs/cluster"
	"github.com/nasd/nasd/pfs"
)

// A linkedCluster has drives that are children of this process, each behind a link
// of its own. The manager and the clients have no limit.
type linkedCluster struct {
	lab    *lab
	dir    string
	client *pfs.Client
	drives []*loneDrive
	// variables are added to the environment of new drives.
	variables []string

	bandwidth int64 // that drives behind tbf are told of, for streams
}

// linkedCluster starts a manager with no drives, for the rest of the experiment.
func (l *lab) linkedCluster(ctx context.Context) (c *linkedCluster, err error) {
	c = &linkedCluster{lab: l}
	if c.dir, err = os.MkdirTemp(l.scratch, "cluster-"); err != nil {
		return nil, err
	}
	options := cluster.Options{Binary: l.Binary, Drives: -1}
	if l.usesTBF() {
		options.Listen = hubAddress
	}
	l.cleanup(func() error {
		for _, d := range c.drives {
			d.kill()
		}
		return cluster.Down(context.WithoutCancel(ctx), c.dir)
	})
	if err := cluster.Up(ctx, c.dir, options); err != nil {
		return nil, err
	}
	if c.client, err = pfs.Connect(ctx, c.dir); err != nil {
		return nil, err
	}
	l.cleanup(c.client.Close)
	return c, nil
}

// grow adds drives until there are so many. A rate of zero leaves their links unlimited.
func (c *linkedCluster) grow(ctx context.Context, drives int, bytesPerSecond int64) (err error) {
	var starts errgroup.Group
	starts.SetLimit(2 * runtime.NumCPU())
	for len(c.drives) < drives && err == nil {
		d := &loneDrive{lab: c.lab, cluster: c.dir, dir: fmt.Sprint(c.dir, "-drive-", len(c.drives)+1), variables: c.variables}
		c.drives = append(c.drives, d)
		if err = c.limit(ctx, d, bytesPerSecond); err == nil {
			starts.Go(func() error {
				invitation, err := cluster.Invite(ctx, c.dir)
				if err != nil {
					return err
				}
				return d.start(ctx, invitation)
			})
		}
	}
	if failed := starts.Wait(); err == nil {
		err = failed
	}
	return err
}

func (c *linkedCluster) limit(ctx context.Context, d *loneDrive, bytesPerSecond int64) (err error) {
	if bytesPerSecond == 0 || !c.lab.usesTBF() {
		d.flags = []string{fmt.Sprint("--link-rate=", bytesPerSecond)}
		return nil
	}
	if d.network, err = c.lab.newNamespace(); err != nil {
		return err
	}
	address, err := c.lab.link(ctx, d.network, bytesPerSecond)
	d.flags = []string{"--listen", address, fmt.Sprint("--bandwidth=", c.bandwidth)}
	return err
}

// restartAt starts again, at another rate, drives that limit their own links.
func (c *linkedCluster) restartAt(ctx context.Context, bytesPerSecond int64) error {
	for _, d := range c.drives {
		d.kill()
		if err := c.limit(ctx, d, bytesPerSecond); err != nil {
			return err
		}
		if err := d.start(ctx, nil); err != nil {
			return err
		}
	}
	return nil
}

func (c *linkedCluster) drivePIDs() (pids []int) {
	for _, d := range c.drives {
		pids = append(pids, d.process.Process.Pid)
	}
	return pids
}
