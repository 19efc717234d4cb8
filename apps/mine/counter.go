package mine

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/nasd/nasd/apps/mine/internal/baskets"
	"github.com/nasd/nasd/apps/mine/internal/count"
	"github.com/nasd/nasd/apps/mine/internal/packed"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/jobs"
)

// part is one file of the input.
type part struct {
	name      string // in messages
	source    jobs.Source
	size      int64
	packed    bool // or else FIMI text
	private   bool // only this rank has it; otherwise all do, in the same order
	inCluster bool

	names []string // the name table, if packed
}

// counter makes passes over the input. Its methods are collective.
type counter interface {
	// countItems returns the number of baskets and each item's count, on every rank.
	countItems(ctx context.Context) (int64, map[string]int64, error)
	// answer returns the counts of a request, on rank 0.
	answer(ctx context.Context, q count.Request) (*count.Tally, error)
}

func (j *job) newCounter(ctx context.Context, parts []*part) (counter, error) {
	local := []int{0} // parts that no drive holds
	for _, p := range parts {
		if !p.inCluster || p.private {
			local[0]++
			if j.options.Placement == jobs.OnDrives {
				return nil, errs.New(errs.Invalid, "--on-drive needs a file in the cluster, and %s is not; copy it there with `nasd cp %[1]s nasd:/`", p.name)
			}
		}
		if p.packed {
			var err error
			if p.names, err = packed.Names(p.source, p.size); err != nil {
				return nil, fmt.Errorf("%s: %w", p.name, err)
			}
		}
	}
	if err := jobs.AllReduce(ctx, j.comm, jobs.Sum, local); err != nil {
		return nil, err
	}
	if j.options.Placement != jobs.InRanks && local[0] == 0 {
		return &driveCounter{j, parts}, nil
	}
	return j.newRankCounter(ctx, parts)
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
func (p *part) badLine(ctx context.Context) error {
	if err := baskets.FindBadLine(ctx, io.NewSectionReader(p.source, 0, p.size)); err != nil {
		return err
	}
	return errs.New(errs.Invalid, "it holds text that is not FIMI, and could not be read again to find the line")
}
