package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/nasd/nasd/bench/internal/result"
	"github.com/nasd/nasd/internal/wait"
	"github.com/nasd/nasd/pfs"
)

func init() {
	register("control-cost", "what opens, connections and probes cost as the drives grow in number", measureControlCost)
}

// controlLab is a cluster with a file on all its drives.
type controlLab struct {
	*lab
	cluster *linkedCluster
	manager []int // its process
	at      result.Position
	file    string
}

func measureControlCost(ctx context.Context, l *lab) (err error) {
	l.setenv("NASD_TRANSPORT", "tcp")
	c := controlLab{lab: l}
	if c.cluster, err = l.linkedCluster(ctx); err != nil {
		return err
	}
	status, err := l.status(ctx, c.cluster.dir)
	if err != nil {
		return err
	}
	c.manager = []int{status.Manager.PID}
	for _, drives := range []int{1, 8, 32}[:l.sized(3, 1)] {
		if err := c.cluster.grow(ctx, drives, 0); err != nil {
			return err
		}
		c.at, c.file = result.Position{Axis: "drives", X: float64(drives)}, fmt.Sprint("/", drives)
		for _, step := range []func(context.Context) error{c.makeFile, c.opens, c.newClients, c.rest} {
			if err := step(ctx); err != nil {
				return err
			}
		}
	}
	l.note("a new client connects to the manager, opens a file, and asks every drive for its size, over TCP")
	return c.connectionMemory(ctx)
}

func (c *controlLab) makeFile(ctx context.Context) error {
	f, err := c.cluster.client.Open(ctx, c.file, pfs.Options{Create: true})
	if err != nil {
		return err
	}
	handle, err := f.Handle()
	c.recordAt("An open file's handle", c.at, "with its capabilities", "bytes", float64(len(handle)))
	return errors.Join(err, f.Close())
}

// costs measures the CPU time of the manager, the drives and this process for each of so many calls.
func (c *controlLab) costs(ctx context.Context, name string, calls int64, call func() error) error {
	var onDrives, onClient []float64
	each := func(used time.Duration) float64 { return used.Seconds() * 1e6 / float64(calls) }
	_, err := c.measureAt(ctx, name, c.at, "µs", contender{name: "manager", turn: func(context.Context) (float64, error) {
		used, err := cpuDuring(func() error {
			_, err := microsecondsEach(int(calls), func(int) error { return call() })
			return err
		}, c.manager, c.cluster.drivePIDs(), []int{os.Getpid()})
		onDrives, onClient = append(onDrives, each(used[1])), append(onClient, each(used[2]))
		return each(used[0]), err
	}})
	if err == nil {
		c.recordAt(name, c.at, "all drives", "µs", c.counted("manager", onDrives)...)
		c.recordAt(name, c.at, "client", "µs", c.counted("manager", onClient)...)
	}
	return err
}

// opens are for writing, since a client may have the capabilities to read at hand.
func (c *controlLab) opens(ctx context.Context) error {
	return c.costs(ctx, "CPU for each open", c.sized(300, 3), func() error {
		f, err := c.cluster.client.Open(ctx, c.file, pfs.Options{Write: true})
		if err != nil {
			return err
		}
		return f.Close()
	})
}

// connect returns a client that has a connection to every drive.
func (c *controlLab) connect(ctx context.Context) (*pfs.Client, error) {
	client, err := pfs.Connect(ctx, c.cluster.dir)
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
	return c.costs(ctx, "CPU for each new client", c.sized(20, 1), func() error {
		client, err := c.connect(ctx)
		if err != nil {
			return err
		}
		return client.Close()
	})
}

// rest measures the probes, which are all that a cluster at rest does.
func (c *controlLab) rest(ctx context.Context) error {
	span := time.Duration(c.sized(2000, 10)) * time.Millisecond
	used, err := cpuDuring(func() error { return wait.For(ctx, span) }, c.manager, c.cluster.drivePIDs())
	for i, name := range []string{"manager", "all drives"} {
		c.recordAt("CPU for each second at rest", c.at, name, "µs", used[i].Seconds()*1e6/span.Seconds())
	}
	return err
}

// connectionMemory sees how much the daemons grow with many idle clients.
func (c *controlLab) connectionMemory(ctx context.Context) error {
	c.file = "/1" // on the first drive alone
	clients, pids := c.sized(500, 2), []int{c.manager[0], c.cluster.drivePIDs()[0]}
	var before [2]float64
	for i, pid := range pids {
		var err error
		if before[i], err = memoryMiB(pid, "VmRSS"); err != nil {
			return err
		}
	}
	for range clients {
		client, err := c.connect(ctx)
		if err != nil {
			return err
		}
		c.cleanup(client.Close)
	}
	for i, name := range []string{"manager", "drive"} {
		after, err := memoryMiB(pids[i], "VmRSS")
		if err != nil {
			return err
		}
		c.record("Memory for each idle connection", name, "KiB", (after-before[i])*1024/float64(clients))
	}
	return nil
}
