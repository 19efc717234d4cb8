package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/pfs"
)

func init() {
	register("log-small-files", "copying in small files on log:4+2, and the space that they take", measureLogSmallFiles)
}

// smallFiles is a local tree of small files, a thousand to a directory.
type smallFiles struct {
	dir     string
	content recordPattern
}

func (l *lab) newSmallFiles(ctx context.Context, count int64) (smallFiles, error) {
	s := smallFiles{l.path("small"), newRecordPattern(smallFileSize, count*smallFileSize)}
	for n := range count {
		path := filepath.Join(s.dir, s.name(n))
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, s.content.record(n), 0o600)); err != nil {
			return s, err
		}
	}
	_, err := runProgram(ctx, "sync", "--file-system", s.dir)
	return s, err
}

func (s smallFiles) name(n int64) string { return fmt.Sprintf("%d/%d", n/1000, n) }

// read reads every step-th file of a copy, checks it, and returns how many it did a second.
func (s smallFiles) read(ctx context.Context, cluster, top string, step int64) (float64, error) {
	const atOnce = 16
	client, err := pfs.Connect(ctx, cluster)
	if err != nil {
		return 0, err
	}
	defer client.Close()
	var readers errgroup.Group
	began := time.Now()
	for reader := range int64(atOnce) {
		readers.Go(func() error {
			got := make([]byte, smallFileSize+1)
			for n := reader * step; n < s.content.records; n += atOnce * step {
				f, err := client.Open(ctx, top+"/"+s.name(n), pfs.Options{})
				if err != nil {
					return err
				}
				size, readErr := f.ReadAtContext(ctx, got, 0)
				if err := f.Close(); err != nil || !bytes.Equal(got[:size], s.content.record(n)) {
					return fmt.Errorf("%s reads back wrong: %w", f.Name(), errors.Join(readErr, err))
				}
			}
			return nil
		})
	}
	err = readers.Wait()
	return float64(s.content.records/step) / time.Since(began).Seconds(), err
}

// copier is a contender that copies the tree in under a new name each turn, which
// it leaves in top, and checks a sample.
func (s smallFiles) copier(l *lab, cluster, layout string, top *string) contender {
	turns := 0
	return contender{name: layout, turn: func(ctx context.Context) (float64, error) {
		turns++
		*top = fmt.Sprintf("/%s-%d", layout, turns)
		copied, err := l.nasd(ctx, cluster, "cp", "-r", "--layout", layout, s.dir, "nasd:"+*top)
		if err == nil {
			_, err = s.read(ctx, cluster, *top, 37)
		}
		return float64(s.content.records) / copied.seconds, err
	}}
}

func measureLogSmallFiles(ctx context.Context, l *lab) error {
	files, err := l.newSmallFiles(ctx, l.sized(20_000, 100))
	if err != nil {
		return err
	}
	cluster, err := l.cluster(ctx, codedDrives)
	if err != nil {
		return err
	}
	before, err := spaceUnder(cluster)
	if err != nil {
		return err
	}
	var top string
	copier := files.copier(l, cluster, logLayout, &top)
	var onDisk []float64
	counting := copier
	counting.turn = func(ctx context.Context) (float64, error) {
		rate, err := copier.turn(ctx)
		if err != nil {
			return 0, err
		}
		after, err := spaceUnder(cluster)
		onDisk = append(onDisk, float64(after-before)/float64(files.content.bytes())/float64(len(onDisk)+1))
		return rate, err
	}
	rates, err := l.measure(ctx, "nasd cp -r of 3,901-byte files", "files/s", counting)
	if err != nil {
		return err
	}
	if _, err := files.read(ctx, cluster, top, 1); err != nil {
		return err
	}
	space := l.record("space taken over the files' size", "disks of the drives and the manager", "times", l.counted(logLayout, onDisk)...)
	l.note("space counts all blocks under the cluster's directory: data, parity, the drives' indexes and the manager's records")
	l.atLeast("files a second", rates[logLayout], 5000)
	l.atMost("space over the files' size", space, 1.8)
	return nil
}
