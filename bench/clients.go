package bench

import (
	"bytes"
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/bench/internal/result"
	"github.com/nasd/nasd/pfs"
)

func init() {
	register("clients", "cached reads from 13 drives against the number of clients (the NASD paper's Figure 7)", withLinks(measureClients))
}

// clientsLab has one cached file, and clients that each have it open.
type clientsLab struct {
	*lab
	data  []byte
	files []*pfs.File
}

func measureClients(ctx context.Context, l *lab) error {
	drives, counts := l.sized(13, 3), []int{1, 2, 3, 4, 6, 8, 10}[:l.sized(7, 2)]
	rate := l.linkRate()
	cluster, err := l.linkedCluster(ctx)
	if err != nil {
		return err
	}
	if err := cluster.grow(ctx, int(drives), rate); err != nil {
		return err
	}
	c := clientsLab{lab: l, data: randomBytes(drives * l.sized(4, 1) * scanChunk)}
	if err := cluster.client.Put(ctx, "/file", bytes.NewReader(c.data), pfs.CopyOptions{}); err != nil {
		return err
	}
	l.note("as in the paper, each client reads 2 MiB at a time, in order, and so from four drives; the paper's clients were limited by their CPU, " +
		"and here one is limited by those four links; the clients are goroutines with connections of their own")
	for _, n := range counts {
		for len(c.files) < n {
			file, err := l.openByNewClient(ctx, cluster.dir, "/file", pfs.Options{})
			if err != nil {
				return err
			}
			c.files = append(c.files, file)
		}
		const name = "Cached reads of one file"
		at := result.Position{Axis: "clients", X: float64(n)}
		if _, err := l.measureAt(ctx, name, at, "MB/s", contender{name: "nasd", slow: true, turn: c.readTogether}); err != nil {
			return err
		}
		l.recordAt(name, at, "all that the links in use carry", "MB/s", float64(min(4*int64(n), drives)*rate)/1e6)
	}
	return nil
}

// openByNewClient opens a file for the rest of the experiment, on connections of its own.
func (l *lab) openByNewClient(ctx context.Context, cluster, name string, options pfs.Options) (*pfs.File, error) {
	client, err := pfs.Connect(ctx, cluster)
	if err != nil {
		return nil, err
	}
	l.cleanup(client.Close)
	return client.Open(ctx, name, options)
}

// readTogether has the clients go round the file for a while, from places spread over it.
func (c *clientsLab) readTogether(ctx context.Context) (float64, error) {
	span, chunks := time.Duration(c.sized(800, 1))*time.Millisecond, len(c.data)/scanChunk
	var read atomic.Int64
	began := time.Now()
	clients, ctx := errgroup.WithContext(ctx)
	for i, file := range c.files {
		clients.Go(func() error {
			buffer := make([]byte, scanChunk)
			for chunk := i * chunks / len(c.files); ; chunk++ {
				at := chunk % chunks * scanChunk
				if _, err := file.ReadAtContext(ctx, buffer, int64(at)); err != nil {
					return err
				}
				if !bytes.Equal(buffer, c.data[at:][:scanChunk]) {
					return errWrongBytes()
				}
				if read.Add(scanChunk); time.Since(began) >= span {
					return nil
				}
			}
		})
	}
	err := clients.Wait()
	return float64(read.Load()) / 1e6 / time.Since(began).Seconds(), err
}
