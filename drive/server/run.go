package server

import (
	"context"

	"github.com/nasd/nasd/drive/server/internal/store"
	"github.com/nasd/nasd/internal/stride"
	"github.com/nasd/nasd/internal/wire"
)

// run takes one step of a kernel's run. Each piece is read like any other
// request's data, so a revocation stops a run at its next piece.
func (s *Server) run(ctx context.Context, r *wire.Request) error {
	if err := s.view(r, func(*store.View) error { return nil }); err != nil {
		return err
	}
	return s.runs.Serve(ctx, r, func(offset int64, into []byte) error {
		return s.view(r, func(v *store.View) error {
			_, err := v.Read(stride.Span(offset, int64(len(into))), into)
			return err
		})
	})
}
