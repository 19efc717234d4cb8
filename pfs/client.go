package pfs

import (
	"context"
	"sync/atomic"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/iolog"
	"github.com/nasd/nasd/pfs/internal/core"
)

// Client is a connection to a cluster. It is safe for concurrent use.
type Client struct {
	core   *core.Client
	closed atomic.Bool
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
	connected, err := core.Connect(clusterDir)
	if err != nil {
		return nil, err
	}
	return &Client{core: connected}, nil
}

// Close ends the client's connections. Close its files first: calls on them
// fail from now on, and what they have not synced is not yet durable.
func (c *Client) Close() error {
	if !c.closed.Swap(true) {
		iolog.Record(c.Stats())
	}
	return c.core.Close()
}

// Stats counts the client's traffic with each drive so far.
func (c *Client) Stats() []drive.Stats { return c.core.Drives.Stats() }

// ManagerCalls counts the client's calls to the manager so far. It leaves out
// those, at most one a second, that tell it in the background which files are open.
func (c *Client) ManagerCalls() int64 { return c.core.Calls() }
