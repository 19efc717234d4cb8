package cheops

import (
	"context"
	"errors"

	"github.com/nasd/nasd/cheops/internal/striping"
	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/errs"
)

// maxWidenings bounds how often one change may have its byte range taken away.
const maxWidenings = 16

// within runs a change that reaches as far as end, under a Map that allows it.
// Drives may refuse it all the same: the manager may have narrowed the range
// meanwhile, or another client may have grown what this one is cutting off. The
// change is then made again under a new Map.
func (s *maps) within(ctx context.Context, end int64, change func() error) error {
	var refused *Map
	suits := func(m *Map) bool { return m != refused && (!m.Confined || end <= m.Limit) }
	for tries := 1; ; tries++ {
		m := s.latest()
		if !suits(m) {
			err := striping.CheckSize(end)
			if err == nil {
				m, err = s.fetch(ctx, Trouble{Need: end}, suits)
			}
			if err != nil {
				return err
			}
			if !suits(m) {
				return errs.New(errs.Quota, "object %d may not grow past %d bytes", m.ID, m.Limit)
			}
		}
		err := change()
		if !errors.Is(err, errs.Permission) || tries == maxWidenings {
			return err
		}
		if refused = s.latest(); !m.Confined && !refused.Confined {
			return err
		}
	}
}

// endOf returns the offset past the furthest byte of a checked list.
func endOf(list []drive.Range) (end int64) {
	for _, r := range list {
		if r.Bytes() > 0 {
			_, last := r.Bounds()
			end = max(end, last)
		}
	}
	return end
}
