package layouts

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/bench/internal/workload"
	"github.com/nasd/nasd/pfs"
)

// smallFiles is a local tree of small files, a thousand to a directory.
type smallFiles struct {
	dir     string
	content workload.RecordPattern
}

func newSmallFiles(ctx context.Context, l *lab.Lab, count int64) (smallFiles, error) {
	s := smallFiles{l.Path("small"), workload.NewRecordPattern(smallFileSize, count*smallFileSize)}
	for n := range count {
		path := filepath.Join(s.dir, s.name(n))
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, s.content.Record(n), 0o600)); err != nil {
			return s, err
		}
	}
	_, err := lab.RunProgram(ctx, "sync", "--file-system", s.dir)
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
			for n := reader * step; n < s.content.Records; n += atOnce * step {
				f, err := client.Open(ctx, top+"/"+s.name(n), pfs.Options{})
				if err != nil {
					return err
				}
				size, readErr := f.ReadAtContext(ctx, got, 0)
				if err := f.Close(); err != nil || !bytes.Equal(got[:size], s.content.Record(n)) {
					return fmt.Errorf("%s reads back wrong: %w", f.Name(), errors.Join(readErr, err))
				}
			}
			return nil
		})
	}
	err = readers.Wait()
	return float64(s.content.Records/step) / time.Since(began).Seconds(), err
}

// copier is a contender that copies the tree in under a new name each turn, which
// it leaves in top, and checks a sample.
func (s smallFiles) copier(l *lab.Lab, cluster, layout string, top *string) lab.Contender {
	turns := 0
	return lab.Contender{Name: layout, Turn: func(ctx context.Context) (float64, error) {
		turns++
		*top = fmt.Sprintf("/%s-%d", layout, turns)
		copied, err := l.NASD(ctx, cluster, "cp", "-r", "--layout", layout, s.dir, "nasd:"+*top)
		if err == nil {
			_, err = s.read(ctx, cluster, *top, 37)
		}
		return float64(s.content.Records) / copied.Seconds, err
	}}
}

func measureLogSmallFiles(ctx context.Context, l *lab.Lab) error {
	files, err := newSmallFiles(ctx, l, l.Sized(20_000, 100))
	if err != nil {
		return err
	}
	cluster, err := l.Cluster(ctx, codedDrives)
	if err != nil {
		return err
	}
	before, err := lab.SpaceUnder(cluster)
	if err != nil {
		return err
	}
	var top string
	copier := files.copier(l, cluster, logLayout, &top)
	var onDisk []float64
	counting := copier
	counting.Turn = func(ctx context.Context) (float64, error) {
		rate, err := copier.Turn(ctx)
		if err != nil {
			return 0, err
		}
		after, err := lab.SpaceUnder(cluster)
		onDisk = append(onDisk, float64(after-before)/float64(files.content.Bytes())/float64(len(onDisk)+1))
		return rate, err
	}
	rates, err := l.Measure(ctx, "nasd cp -r of 3,901-byte files", "files/s", counting)
	if err != nil {
		return err
	}
	if _, err := files.read(ctx, cluster, top, 1); err != nil {
		return err
	}
	space := l.Record("space taken over the files' size", "disks of the drives and the manager", "times", l.Counted(logLayout, onDisk)...)
	l.Note("space counts all blocks under the cluster's directory: data, parity, the drives' indexes and the manager's records")
	l.AtLeast("files a second", rates[logLayout], 5000)
	l.AtMost("space over the files' size", space, 1.8)
	return nil
}
