package manager

import (
	"context"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/rpc"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// mayLock returns an error unless the caller could have the file open. Otherwise
// any user could stop another's programs.
func (m *Manager) mayLock(ctx context.Context, file uint64) error {
	who, err := m.actorOf(rpc.CallerOf(ctx).Identity, proto.Header{})
	if err != nil || who.operator {
		return err
	}
	n, err := m.view(ctx, who, proto.Ref{From: file})
	if err == nil && !who.keeps(n, proto.Read) && !who.keeps(n, proto.Write) {
		return errs.Permission
	}
	return err
}
