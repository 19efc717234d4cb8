package library

import (
	"context"

	"github.com/nasd/nasd/bench/internal/ioload"
	"github.com/nasd/nasd/bench/internal/lab"
)

func measurePatterns(ctx context.Context, l *lab.Lab) error {
	cluster, err := l.Cluster(ctx, 4)
	if err != nil {
		return err
	}
	report, err := ioload.Run(ctx, ioload.Options{
		Cluster: cluster, Ranks: 2, Repeats: l.Repeats, Size: l.Sized(128<<20, 1<<20), Files: int(l.Sized(250, 3)), Log: l.Log,
	})
	if err == nil {
		l.Report.Settings, l.Report.Figures, l.Report.Notes = report.Settings, report.Figures, report.Notes
	}
	return err
}
