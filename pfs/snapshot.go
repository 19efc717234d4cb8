package pfs

import (
	"cmp"
	"context"
	"math/rand/v2"

	"github.com/nasd/nasd/pfs/internal/core"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// Snapshot makes to, which must be free, a read-only copy-on-write copy of the
// directory from. It appears whole or not at all, and changes to it fail with
// syscall.EROFS. Its names are those of one moment, and each file's data is
// cloned soon after, as by [Client.Clone]. Snapshots inside from are left out.
//
// Progress, if not nil, is called about once a second with the nodes copied so far.
func (c *Client) Snapshot(ctx context.Context, from, to string, progress func(nodes int64)) error {
	source, sourceErr := targetOf(from)
	target, err := refOf(to)
	err = cmp.Or(sourceErr, err)
	request := proto.SnapshotRequest{From: source, To: target, Token: rand.Uint64() | 1}
	for state := (proto.SnapshotProgress{}); err == nil && !state.Done; {
		if state, err = core.Call(ctx, c.core, proto.Snapshot, request); err == nil && progress != nil {
			progress(state.Nodes)
		}
	}
	return linkError("snapshot", from, to, err)
}

// RemoveSnapshot removes a whole snapshot at once. Its space comes back soon after.
func (c *Client) RemoveSnapshot(ctx context.Context, name string) error {
	ref, err := refOf(name)
	if err == nil {
		_, err = core.Call(ctx, c.core, proto.RemoveSnapshot, ref)
	}
	return pathError("remove snapshot", name, err)
}
