package bench

import (
	"context"
	"fmt"
)

func init() {
	register("layouts", "large, interleaved and small-file work on each layout", measureLayouts)
}

func measureLayouts(ctx context.Context, l *lab) error {
	cluster, err := l.cluster(ctx, codedDrives)
	if err != nil {
		return err
	}
	files, err := l.newSmallFiles(ctx, l.sized(1000, 20))
	if err != nil {
		return err
	}
	large := newRecordPattern(2<<20, l.sized(128<<20, 4<<20)).by(writingRanks)
	records := newRecordPattern(hardRecordSize, l.sized(24<<20, 256<<10)).by(writingRanks)
	var largeWrites, largeReads, recordWrites, syncs, copies, smallReads []contender
	for _, layout := range []string{"stripe", "mirror:3", codedLayout, logLayout} {
		var shared [3]sharedFile
		for i := range shared {
			if shared[i], err = l.sharedClusterFile(ctx, cluster, fmt.Sprint("/", layout, ".", i), layout); err != nil {
				return err
			}
		}
		if _, err := large.write(ctx, shared[0]); err != nil {
			return err
		}
		top := new(string)
		largeReads, largeWrites = append(largeReads, large.reader(layout, shared[0])), append(largeWrites, large.writer(layout, shared[1]))
		recordWrites = append(recordWrites, records.writer(layout, shared[1]))
		syncs = append(syncs, contender{name: layout, turn: func(ctx context.Context) (float64, error) { return syncedAppends(ctx, shared[2], l.sized(100, 3)) }})
		copies = append(copies, files.copier(l, cluster, layout, top))
		smallReads = append(smallReads, contender{name: layout, turn: func(ctx context.Context) (float64, error) { return files.read(ctx, cluster, *top, 1) }})
	}
	for _, c := range []struct {
		name, unit string
		contenders []contender
	}{
		{"2 MiB writes with sync", "MB/s", largeWrites},
		{"cached 2 MiB reads", "MB/s", largeReads},
		{"interleaved 47,008-byte writes with sync", "MB/s", recordWrites},
		{"one writer syncs every 4 KiB", "syncs/s", syncs},
		{"nasd cp -r of 3,901-byte files", "files/s", copies},
		{"opening and reading those, 16 at a time", "files/s", smallReads},
	} {
		if _, err := l.measure(ctx, c.name, c.unit, c.contenders...); err != nil {
			return err
		}
	}
	l.note("six drives; four ranks share one file, with a client each, no cache, and one call at a time")
	return nil
}

// syncedAppends writes a file a block at a time, and returns how many syncs it did a second.
func syncedAppends(ctx context.Context, file sharedFile, count int64) (float64, error) {
	p := newRecordPattern(4<<10, count*4<<10).by(1)
	rate, err := p.timeRanks(ctx, file, true, func(f rankFile, _ int64) (err error) {
		for n := int64(0); n < p.records && err == nil; n++ {
			if _, err = f.WriteAt(p.record(n), n*p.recordSize); err == nil {
				err = file.sync(ctx, f)
			}
		}
		return err
	})
	if err == nil {
		_, err = p.read(ctx, file)
	}
	if err != nil {
		return 0, err
	}
	return rate * 1e6 / float64(p.recordSize), file.remove(ctx)
}
