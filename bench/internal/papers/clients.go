package papers

import (
	"bytes"
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/bench/internal/result"
	"github.com/nasd/nasd/bench/internal/workload"
	"github.com/nasd/nasd/pfs"
)

// clientsLab has one cached file, and clients that each have it open.
type clientsLab struct {
	*lab.Lab
	data  []byte
	files []*pfs.File
}

func measureClients(ctx context.Context, l *lab.Lab) error {
	drives, counts := l.Sized(13, 3), []int{1, 2, 3, 4, 6, 8, 10}[:l.Sized(7, 2)]
	rate := l.DriveLinkRate()
	cluster, err := l.LinkedCluster(ctx)
	if err != nil {
		return err
	}
	if err := cluster.Grow(ctx, int(drives), rate); err != nil {
		return err
	}
	c := clientsLab{Lab: l, data: workload.RandomBytes(drives * l.Sized(4, 1) * workload.ScanChunk)}
	if err := cluster.Client.Put(ctx, "/file", bytes.NewReader(c.data), pfs.CopyOptions{}); err != nil {
		return err
	}
	l.Note("as in the paper, each client reads 2 MiB at a time, in order, and so from four drives; the paper's clients were limited by their CPU, " +
		"and here one is limited by those four links; the clients are goroutines with connections of their own")
	l.Note("a link that has been idle lets a burst through, so a few clients can pass their links' steady rate")
	for _, n := range counts {
		for len(c.files) < n {
			file, err := openByNewClient(ctx, l, cluster.Dir, "/file", pfs.Options{})
			if err != nil {
				return err
			}
			c.files = append(c.files, file)
		}
		const name = "Cached reads of one file"
		at := result.Position{Axis: "clients", X: float64(n)}
		if _, err := l.MeasureAt(ctx, name, at, "MB/s", lab.Contender{Name: "nasd", Slow: true, Turn: c.readTogether}); err != nil {
			return err
		}
		l.RecordAt(name, at, "all that the links in use carry", "MB/s", float64(min(4*int64(n), drives)*rate)/1e6)
	}
	return nil
}

// openByNewClient opens a file for the rest of the experiment, on connections of its own.
func openByNewClient(ctx context.Context, l *lab.Lab, cluster, name string, options pfs.Options) (*pfs.File, error) {
	client, err := l.Client(ctx, cluster)
	if err != nil {
		return nil, err
	}
	return client.Open(ctx, name, options)
}

// readTogether has the clients go round the file for a while. They start a chunk
// apart, and so on different drives.
func (c *clientsLab) readTogether(ctx context.Context) (float64, error) {
	span, chunks := time.Duration(c.Sized(800, 1))*time.Millisecond, len(c.data)/workload.ScanChunk
	var read atomic.Int64
	began := time.Now()
	clients, ctx := errgroup.WithContext(ctx)
	for i, file := range c.files {
		clients.Go(func() error {
			buffer := make([]byte, workload.ScanChunk)
			for chunk := i; ; chunk++ {
				at := chunk % chunks * workload.ScanChunk
				if _, err := file.ReadAtContext(ctx, buffer, int64(at)); err != nil {
					return err
				}
				if !bytes.Equal(buffer, c.data[at:][:workload.ScanChunk]) {
					return workload.ErrWrongBytes()
				}
				if read.Add(workload.ScanChunk); time.Since(began) >= span {
					return nil
				}
			}
		})
	}
	err := clients.Wait()
	return float64(read.Load()) / 1e6 / time.Since(began).Seconds(), err
}
