package pfs

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/clusterdir"
	"github.com/nasd/nasd/internal/iolog"
	"github.com/nasd/nasd/internal/rpc"
)

// Client is a connection to a cluster. It is safe for concurrent use.
type Client struct {
	manager *rpc.Client
	drives  *drive.Client
	leases  leases
	stop    context.CancelFunc
	closed  atomic.Bool
}

// Connect returns a client of the cluster whose directory is clusterDir. The
// empty string stands for $NASD_CLUSTER, or else the default cluster.
//
// It only reads the directory, and reaches the manager and the drives when it
// first needs them. The client outlives ctx.
func Connect(ctx context.Context, clusterDir string) (*Client, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	manager, err := clusterdir.Connect(clusterDir)
	if err != nil {
		return nil, err
	}
	drives, err := drive.NewClient(drive.Options{})
	if err != nil {
		return nil, errors.Join(err, manager.Close())
	}
	life, stop := context.WithCancel(context.Background())
	return &Client{manager: manager, drives: drives, leases: leases{life: life, manager: manager}, stop: stop}, nil
}

// Close ends the client's connections. Close its files first: calls on them
// fail from now on, and what they have not synced is not yet durable.
func (c *Client) Close() error {
	if !c.closed.Swap(true) {
		iolog.Record(c.Stats())
	}
	c.stop()
	return errors.Join(c.manager.Close(), c.drives.Close())
}

// Stats counts the client's traffic with each drive so far.
func (c *Client) Stats() []drive.Stats { return c.drives.Stats() }

// ManagerCalls counts the client's calls to the manager so far.
func (c *Client) ManagerCalls() int64 { return c.manager.Calls() }
