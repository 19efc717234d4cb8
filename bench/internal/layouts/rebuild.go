package layouts

import (
	"context"

	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/bench/internal/peers"
	"github.com/nasd/nasd/bench/internal/workload"
)

func measureRebuild(ctx context.Context, l *lab.Lab) error {
	cluster, err := l.Cluster(ctx, codedDrives)
	if err != nil {
		return err
	}
	file, err := workload.SharedClusterFile(ctx, l, cluster, "/coded", codedLayout)
	if err != nil {
		return err
	}
	p := workload.NewRecordPattern(2<<20, l.Sized(1<<30, 8<<20))
	if _, err := p.Write(ctx, file); err != nil {
		return err
	}
	share := p.Bytes() / 4
	contenders := []lab.Contender{{Name: "rebuild", Turn: func(ctx context.Context) (float64, error) { return rebuildOne(ctx, l, cluster, share) }}}
	if fio, found := l.Peer("fio", "Debian package fio"); found {
		contenders = append(contenders, lab.Contender{Name: "fio", Turn: func(ctx context.Context) (float64, error) {
			return peers.FioWrite(ctx, l, fio, share)
		}})
	}
	rates, err := l.Measure(ctx, "writing one drive's share", "MB/s", contenders...)
	if err != nil {
		return err
	}
	if _, err := killDrives(ctx, l, cluster, 2); err != nil { // so that the check must use what was rebuilt
		return err
	}
	if _, err := p.Read(ctx, file); err != nil {
		return err
	}
	l.Note("a rebuild's rate is of the bytes written to the new drive; it reads four times as many, from the page cache")
	if rates["fio"] > 0 {
		l.AtLeast("rebuild, over the disk's write rate", rates["rebuild"]/rates["fio"], 0.5)
	}
	return nil
}

// rebuildOne replaces a drive that holds so many bytes, and times the repair.
func rebuildOne(ctx context.Context, l *lab.Lab, cluster string, bytes int64) (float64, error) {
	if _, err := l.NASD(ctx, cluster, "drives", "add"); err != nil {
		return 0, err
	}
	dead, err := killDrives(ctx, l, cluster, 1)
	if err != nil {
		return 0, err
	}
	rate, err := lab.MegabytesPerSecond(bytes, func() error {
		_, err := l.NASD(ctx, cluster, "repair")
		return err
	})
	if err != nil {
		return 0, err
	}
	_, err = l.NASD(ctx, cluster, "drives", "remove", dead[0])
	return rate, err
}
