// Package workload has the files and access patterns that several experiments use,
// each with a way to check what is read.
package workload

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/nasd/nasd/apps/mine"
	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/jobs"
	"github.com/nasd/nasd/pfs"
)

// OpenBaskets generates a local file of at least size bytes, and opens it for the
// rest of the experiment.
func OpenBaskets(ctx context.Context, l *lab.Lab, size int64) (*os.File, error) {
	if err := l.Baskets(ctx, l.Path("baskets"), size); err != nil {
		return nil, err
	}
	file, err := os.Open(l.Path("baskets"))
	if err == nil {
		l.Cleanup(file.Close)
	}
	return file, err
}

// A Sample is the first baskets of a local file, with their right item counts.
type Sample struct {
	file   *os.File
	Size   int64
	counts string
}

// FirstBaskets takes the whole baskets among the first so many bytes of a file.
func FirstBaskets(ctx context.Context, file *os.File, bytesAtMost int64) (s Sample, err error) {
	tail := make([]byte, min(4096, bytesAtMost))
	start := bytesAtMost - int64(len(tail))
	if _, err := file.ReadAt(tail, start); err != nil {
		return s, err
	}
	s = Sample{file: file, Size: start + int64(bytes.LastIndexByte(tail, '\n')) + 1}
	s.counts, err = CountItems(ctx, 1, func(int) jobs.Source { return jobs.NewSource(file, s.Size) })
	return s, err
}

// CountItems is the job of CountItemsArgs, on ranks inside this process.
func CountItems(ctx context.Context, ranks int, sourceOf func(rank int) jobs.Source) (string, error) {
	var counts strings.Builder
	err := jobs.Run(ctx, ranks, func(ctx context.Context, comm jobs.Comm) error {
		in := mine.Input{Path: "baskets", Source: sourceOf(comm.Rank())}
		_, err := mine.Run(ctx, comm, in, mine.Options{MinCount: 1, MaxSize: 1}, mine.Output{Writer: &counts, Sort: true})
		return err
	})
	return counts.String(), err
}

// Store copies the sample into a cluster.
func (s Sample) Store(ctx context.Context, client *pfs.Client, name string) error {
	return client.Put(ctx, name, io.NewSectionReader(s.file, 0, s.Size), pfs.CopyOptions{})
}

// Check compares the miner's output with the right counts.
func (s Sample) Check(counts string) error {
	if counts != s.counts {
		return errors.New("its item counts differ from those of a local scan")
	}
	return nil
}

// MiningStats is what `nasd mine --stats` says of a job, which leaves out the
// starting of its processes.
type MiningStats struct{ Seconds, ClientCPUSeconds float64 }

// Mined runs a nasd command that counts the sample's items with --stats, and checks it.
func (s Sample) Mined(ctx context.Context, l *lab.Lab, cluster string, args ...string) (stats MiningStats, err error) {
	done, err := l.NASD(ctx, cluster, args...)
	if err != nil {
		return stats, err
	}
	var noTime, noCPU error
	stats.Seconds, noTime = lab.NumberIn(done.Stderr, `time ([\d.]+) s`)
	stats.ClientCPUSeconds, noCPU = lab.NumberIn(done.Stderr, `([\d.]+) s on clients`)
	if err := errors.Join(noTime, noCPU); err != nil {
		return stats, fmt.Errorf("reading the miner's statistics: %w", err)
	}
	return stats, s.Check(done.Stdout)
}

// CountItemsArgs returns the arguments with which nasd prints item counts in a fixed order.
func CountItemsArgs(more ...string) []string {
	return append([]string{"mine", "--min-count", "1", "--max-size", "1", "--sort"}, more...)
}
