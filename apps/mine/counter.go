package mine

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/nasd/nasd/apps/mine/internal/baskets"
	"github.com/nasd/nasd/apps/mine/internal/count"
	"github.com/nasd/nasd/apps/mine/internal/input"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/jobs"
	"github.com/nasd/nasd/sio"
)

// counter makes passes over the input. Its methods are collective.
type counter interface {
	// countItems returns the number of baskets and each item's count, on every rank.
	countItems(ctx context.Context) (int64, map[string]int64, error)
	// answer returns the counts of a request, on rank 0.
	answer(ctx context.Context, q count.Request) (*count.Tally, error)
}

func (j *job) newCounter(ctx context.Context, parts []input.Part) (counter, error) {
	elsewhere := func(p input.Part) bool { return p.Private || !inCluster(p) }
	if j.options.Placement == jobs.InRanks || slices.ContainsFunc(parts, elsewhere) {
		return j.newRankCounter(ctx, parts)
	}
	return &driveCounter{j, parts}, nil
}

func isPacked(p input.Part) bool { return p.Names != nil }

func inCluster(p input.Part) bool {
	_, ok := p.Source.(*sio.File)
	return ok
}

// beginPass starts the display of a pass over total bytes. The caller ends it.
func (j *job) beginPass(total int64, onDrives bool) *passProgress {
	j.summary.Passes++
	pass := &passProgress{number: j.summary.Passes, began: time.Now(), total: total, onDrives: onDrives}
	j.out.Progress.pass.Store(pass)
	return pass
}

func (p *passProgress) end() { p.done.Store(p.total) }

// badLine returns the error for a part in which a scan met text that is not FIMI.
func badLine(ctx context.Context, p input.Part) error {
	if err := baskets.FindBadLine(ctx, io.NewSectionReader(p.Source, 0, p.Size)); err != nil {
		return err
	}
	return errs.New(errs.Invalid, "it holds text that is not FIMI, and could not be read again to find the line")
}
