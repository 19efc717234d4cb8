package sio

import (
	"context"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/pfs"
)

// Client is a connection to a cluster. It is safe for concurrent use.
type Client struct {
	files *pfs.Client
}

// Connect returns a client of the cluster whose directory is clusterDir. The
// empty string stands for $NASD_CLUSTER, which `nasd run` sets, or else the
// default cluster. It sends nothing yet, and the client outlives ctx.
func Connect(ctx context.Context, clusterDir string) (*Client, error) {
	files, err := pfs.Connect(ctx, clusterDir)
	if err != nil {
		return nil, err
	}
	return &Client{files}, nil
}

// Namespace returns the client that lists, renames and removes files and makes
// directories. It shares c's connections.
func (c *Client) Namespace() *pfs.Client { return c.files }

// DriveStats counts a client's requests, bytes and time waiting at one drive.
type DriveStats = drive.Stats

// Stats returns the counts so far, in order of the drives' names.
func (c *Client) Stats() []DriveStats { return c.files.Stats() }

// Close ends the client's connections. Close its files first.
func (c *Client) Close() error { return c.files.Close() }
