package manager

import (
	"context"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/pfs/internal/proto"
)

func (m *Manager) createFiles(ctx context.Context, who *actor, files []proto.NewFile) ([]proto.OpenReply, error) {
	if len(files) == 0 || len(files) > proto.MaxNewFiles {
		return nil, errs.New(errs.Limit, "a call makes 1 to %d files", proto.MaxNewFiles)
	}
	ask := m.newClaim(who, proto.Write)
	fresh := make([]*node, len(files))
	made, err := m.once(ctx, who, func(c *change) (receipt, error) {
		for i, f := range files {
			one, err := c.createFile(proto.OpenRequest{
				Ref: f.Ref, Access: proto.Write, Create: true, Exclusive: true, Template: f.Template, Writer: f.Writer,
			})
			if err != nil {
				return receipt{}, err
			}
			fresh[i] = one.fresh
		}
		// One transaction numbers its nodes in a row, so the first names them all.
		return receipt{Node: fresh[0].ID, Created: true, fresh: fresh[0]}, nil
	})
	ask.reopen, ask.admitted = true, made.fresh != nil
	replies := make([]proto.OpenReply, len(files))
	for i := 0; i < len(files) && err == nil; i++ {
		use := func(n node) (err error) {
			replies[i], err = m.grant(ctx, ask, n)
			return err
		}
		if ask.writer = files[i].Writer; made.fresh != nil {
			err = use(*fresh[i])
		} else {
			err = m.withNode(ctx, who, proto.Ref{From: made.Node + uint64(i)}, use)
		}
	}
	return replies, err
}
