package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/nasd/nasd/apps/mine"
	"github.com/nasd/nasd/jobs"
	"github.com/nasd/nasd/pfs"
)

// openBaskets generates a local file of at least size bytes, and opens it for the
// rest of the experiment.
func (l *lab) openBaskets(ctx context.Context, size int64) (*os.File, error) {
	if err := l.baskets(ctx, "", l.path("baskets"), size); err != nil {
		return nil, err
	}
	file, err := os.Open(l.path("baskets"))
	if err == nil {
		l.cleanup(file.Close)
	}
	return file, err
}

// A sample is the first baskets of a local file, with their right item counts.
type sample struct {
	file   *os.File
	size   int64
	counts string
}

// firstBaskets takes the whole baskets among the first so many bytes of a file.
func firstBaskets(ctx context.Context, file *os.File, bytesAtMost int64) (s sample, err error) {
	tail := make([]byte, min(4096, bytesAtMost))
	start := bytesAtMost - int64(len(tail))
	if _, err := file.ReadAt(tail, start); err != nil {
		return s, err
	}
	s = sample{file: file, size: start + int64(bytes.LastIndexByte(tail, '\n')) + 1}
	s.counts, err = countItems(ctx, 1, func(int) jobs.Source { return jobs.NewSource(file, s.size) })
	return s, err
}

// countItems is the job of countItemsArgs, on ranks inside this process.
func countItems(ctx context.Context, ranks int, sourceOf func(rank int) jobs.Source) (string, error) {
	var counts strings.Builder
	err := jobs.Run(ctx, ranks, func(ctx context.Context, comm jobs.Comm) error {
		in := mine.Input{Path: "baskets", Source: sourceOf(comm.Rank())}
		_, err := mine.Run(ctx, comm, in, mine.Options{MinCount: 1, MaxSize: 1}, mine.Output{Writer: &counts, Sort: true})
		return err
	})
	return counts.String(), err
}

func (s sample) store(ctx context.Context, client *pfs.Client, name string) error {
	return client.Put(ctx, name, io.NewSectionReader(s.file, 0, s.size), pfs.CopyOptions{})
}

func (s sample) check(counts string) error {
	if counts != s.counts {
		return errors.New("its item counts differ from those of a local scan")
	}
	return nil
}

// miningStats is what `nasd mine --stats` says of a job, which leaves out the
// starting of its processes.
type miningStats struct{ seconds, clientCPUSeconds float64 }

// mined runs a nasd command that counts the sample's items with --stats, and checks it.
func (s sample) mined(ctx context.Context, l *lab, cluster string, args ...string) (stats miningStats, err error) {
	done, err := l.nasd(ctx, cluster, args...)
	if err != nil {
		return stats, err
	}
	var noTime, noCPU error
	stats.seconds, noTime = numberIn(done.stderr, `time ([\d.]+) s`)
	stats.clientCPUSeconds, noCPU = numberIn(done.stderr, `([\d.]+) s on clients`)
	if err := errors.Join(noTime, noCPU); err != nil {
		return stats, fmt.Errorf("reading the miner's statistics: %w", err)
	}
	return stats, s.check(done.stdout)
}
