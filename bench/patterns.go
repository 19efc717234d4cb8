package bench

import (
	"context"

	"github.com/nasd/nasd/bench/internal/ioload"
)

func init() {
	register("io-patterns", "`nasd bench io` with two ranks, on a scratch cluster of four drives", measurePatterns)
}

func measurePatterns(ctx context.Context, l *lab) error {
	cluster, err := l.cluster(ctx, 4)
	if err != nil {
		return err
	}
	report, err := ioload.Run(ctx, ioload.Options{
		Cluster: cluster, Ranks: 2, Repeats: l.Repeats, Size: l.sized(128<<20, 1<<20), Files: int(l.sized(250, 3)), Log: l.Log,
	})
	if err == nil {
		l.report.Settings, l.report.Figures, l.report.Notes = report.Settings, report.Figures, report.Notes
	}
	return err
}
