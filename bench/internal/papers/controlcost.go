package papers

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/bench/internal/result"
	"github.com/nasd/nasd/internal/wait"
	"github.com/nasd/nasd/pfs"
)

// controlLab is a cluster with a file on all its drives.
type controlLab struct {
	*lab.Lab
	cluster *lab.LinkedCluster
	manager []int // its process
	at      result.Position
	file    string
}

func measureControlCost(ctx context.Context, l *lab.Lab) (err error) {
	l.Setenv("NASD_TRANSPORT", "tcp")
	c := controlLab{Lab: l}
	if c.cluster, err = l.LinkedCluster(ctx); err != nil {
		return err
	}
	status, err := l.Status(ctx, c.cluster.Dir)
	if err != nil {
		return err
	}
	c.manager = []int{status.Manager.PID}
	for _, drives := range []int{1, 8, 32}[:l.Sized(3, 1)] {
		if err := c.cluster.Grow(ctx, drives, 0); err != nil {
			return err
		}
		c.at, c.file = result.Position{Axis: "drives", X: float64(drives)}, fmt.Sprint("/", drives)
		for _, step := range []func(context.Context) error{c.makeFile, c.opens, c.newClients, c.rest} {
			if err := step(ctx); err != nil {
				return err
			}
		}
	}
	l.Note("a new client connects to the manager, opens a file, and asks every drive for its size, over TCP")
	return c.connectionMemory(ctx)
}

func (c *controlLab) makeFile(ctx context.Context) error {
	f, err := c.cluster.Client.Open(ctx, c.file, pfs.Options{Create: true})
	if err != nil {
		return err
	}
	handle, err := f.Handle()
	c.RecordAt("An open file's handle", c.at, "with its capabilities", "bytes", float64(len(handle)))
	return errors.Join(err, f.Close())
}

// costs measures the CPU time of the manager, the drives and this process for each of so many calls.
func (c *controlLab) costs(ctx context.Context, name string, calls int64, call func() error) error {
	var onDrives, onClient []float64
	each := func(used time.Duration) float64 { return used.Seconds() * 1e6 / float64(calls) }
	_, err := c.MeasureAt(ctx, name, c.at, "µs", lab.Contender{Name: "manager", Turn: func(context.Context) (float64, error) {
		used, err := lab.CPUDuring(func() error {
			_, err := lab.MicrosecondsEach(int(calls), func(int) error { return call() })
			return err
		}, c.manager, c.cluster.DrivePIDs(), []int{os.Getpid()})
		onDrives, onClient = append(onDrives, each(used[1])), append(onClient, each(used[2]))
		return each(used[0]), err
	}})
	if err == nil {
		c.RecordAt(name, c.at, "all drives", "µs", c.Counted("manager", onDrives)...)
		c.RecordAt(name, c.at, "client", "µs", c.Counted("manager", onClient)...)
	}
	return err
}

// opens are for writing, since a client may have the capabilities to read at hand.
func (c *controlLab) opens(ctx context.Context) error {
	return c.costs(ctx, "CPU for each open", c.Sized(300, 3), func() error {
		f, err := c.cluster.Client.Open(ctx, c.file, pfs.Options{Write: true})
		if err != nil {
			return err
		}
		return f.Close()
	})
}

// connect returns a client that has a connection to every drive.
func (c *controlLab) connect(ctx context.Context) (*pfs.Client, error) {
	client, err := pfs.Connect(ctx, c.cluster.Dir)
	if err != nil {
		return nil, err
	}
	f, err := client.Open(ctx, c.file, pfs.Options{})
	if err == nil {
		_, err = f.Size(ctx)
		err = errors.Join(err, f.Close())
	}
	if err != nil {
		return nil, errors.Join(err, client.Close())
	}
	return client, nil
}

func (c *controlLab) newClients(ctx context.Context) error {
	return c.costs(ctx, "CPU for each new client", c.Sized(20, 1), func() error {
		client, err := c.connect(ctx)
		if err != nil {
			return err
		}
		return client.Close()
	})
}

// rest measures the probes, which are all that a cluster at rest does.
func (c *controlLab) rest(ctx context.Context) error {
	span := time.Duration(c.Sized(2000, 10)) * time.Millisecond
	used, err := lab.CPUDuring(func() error { return wait.For(ctx, span) }, c.manager, c.cluster.DrivePIDs())
	for i, name := range []string{"manager", "all drives"} {
		c.RecordAt("CPU for each second at rest", c.at, name, "µs", used[i].Seconds()*1e6/span.Seconds())
	}
	return err
}

// connectionMemory sees how much the daemons grow with many idle clients.
func (c *controlLab) connectionMemory(ctx context.Context) error {
	c.file = "/1" // on the first drive alone
	clients, pids := c.Sized(500, 2), []int{c.manager[0], c.cluster.DrivePIDs()[0]}
	var before [2]float64
	for i, pid := range pids {
		var err error
		if before[i], err = lab.MemoryMiB(pid, "VmRSS"); err != nil {
			return err
		}
	}
	for range clients {
		client, err := c.connect(ctx)
		if err != nil {
			return err
		}
		c.Cleanup(client.Close)
	}
	for i, name := range []string{"manager", "drive"} {
		after, err := lab.MemoryMiB(pids[i], "VmRSS")
		if err != nil {
			return err
		}
		c.Record("Memory for each idle connection", name, "KiB", (after-before[i])*1024/float64(clients))
	}
	return nil
}
