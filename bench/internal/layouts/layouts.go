package layouts

import (
	"context"
	"fmt"

	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/bench/internal/workload"
)

func measureLayouts(ctx context.Context, l *lab.Lab) error {
	cluster, err := l.Cluster(ctx, codedDrives)
	if err != nil {
		return err
	}
	files, err := newSmallFiles(ctx, l, l.Sized(1000, 20))
	if err != nil {
		return err
	}
	large := workload.NewRecordPattern(2<<20, l.Sized(128<<20, 4<<20)).By(writingRanks)
	records := workload.NewRecordPattern(workload.HardRecord, l.Sized(24<<20, 256<<10)).By(writingRanks)
	var largeWrites, largeReads, recordWrites, syncs, copies, smallReads []lab.Contender
	for _, layout := range []string{"stripe", "mirror:3", codedLayout, logLayout} {
		var shared [3]workload.SharedFile
		for i := range shared {
			if shared[i], err = workload.SharedClusterFile(ctx, l, cluster, fmt.Sprint("/", layout, ".", i), layout); err != nil {
				return err
			}
		}
		if _, err := large.Write(ctx, shared[0]); err != nil {
			return err
		}
		top := new(string)
		largeReads, largeWrites = append(largeReads, large.Reader(layout, shared[0])), append(largeWrites, large.Writer(layout, shared[1]))
		recordWrites = append(recordWrites, records.Writer(layout, shared[1]))
		syncs = append(syncs, lab.Contender{Name: layout, Turn: func(ctx context.Context) (float64, error) { return syncedAppends(ctx, shared[2], l.Sized(100, 3)) }})
		copies = append(copies, files.copier(l, cluster, layout, top))
		smallReads = append(smallReads, lab.Contender{Name: layout, Turn: func(ctx context.Context) (float64, error) { return files.read(ctx, cluster, *top, 1) }})
	}
	for _, c := range []struct {
		name, unit string
		contenders []lab.Contender
	}{
		{"2 MiB writes with sync", "MB/s", largeWrites},
		{"cached 2 MiB reads", "MB/s", largeReads},
		{"interleaved 47,008-byte writes with sync", "MB/s", recordWrites},
		{"one writer syncs every 4 KiB", "syncs/s", syncs},
		{"nasd cp -r of 3,901-byte files", "files/s", copies},
		{"opening and reading those, 16 at a time", "files/s", smallReads},
	} {
		if _, err := l.Measure(ctx, c.name, c.unit, c.contenders...); err != nil {
			return err
		}
	}
	l.Note("six drives; four ranks share one file, with a client each, no cache, and one call at a time")
	return nil
}

// syncedAppends writes a file a block at a time, and returns how many syncs it did a second.
func syncedAppends(ctx context.Context, file workload.SharedFile, count int64) (float64, error) {
	p := workload.NewRecordPattern(4<<10, count*4<<10).By(1)
	rate, err := p.TimeRanks(ctx, file, true, func(f workload.RankFile, _ int64) (err error) {
		for n := int64(0); n < p.Records && err == nil; n++ {
			if _, err = f.WriteAt(p.Record(n), n*p.RecordSize); err == nil {
				err = file.Sync(ctx, f)
			}
		}
		return err
	})
	if err == nil {
		_, err = p.Read(ctx, file)
	}
	if err != nil {
		return 0, err
	}
	return rate * 1e6 / float64(p.RecordSize), file.Remove(ctx)
}
