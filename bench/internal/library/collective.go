package library

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/bench/internal/workload"
	"github.com/nasd/nasd/jobs"
	"github.com/nasd/nasd/sio"
)

// sharedWrite is one way for ranks to fill a file.
type sharedWrite struct {
	cluster string
	data    []byte
	piece   int64 // the ranks take turns at pieces of this size
	write   func(f *sio.File, ctx context.Context, file []sio.Range, buffer []byte, memory []sio.Range) error
}

const sharedWriters = 4

func measureCollectiveWrite(ctx context.Context, l *lab.Lab) error {
	cluster, err := l.Cluster(ctx, 6, "--layout", "ec:4+2")
	if err != nil {
		return err
	}
	data := workload.RandomBytes(l.Sized(256<<20, 16<<20))
	contiguous := sharedWrite{cluster, data, int64(len(data)) / sharedWriters, (*sio.File).WriteList}
	collective := sharedWrite{cluster, data, 1024, (*sio.File).WriteAll}
	independent := sharedWrite{cluster, data[:len(data)/8], 1024, (*sio.File).WriteList}
	rates, err := l.Measure(ctx, "4 ranks, ec:4+2, with sync", "MB/s",
		lab.Contender{Name: "contiguous", Turn: contiguous.turn},
		lab.Contender{Name: "interleaved, WriteAll", Turn: collective.turn},
		lab.Contender{Name: "interleaved, WriteList", Turn: independent.turn, Slow: true})
	if err != nil {
		return err
	}
	l.Note("The ranks are goroutines, each with its own client. Interleaved WriteList writes an eighth as much.")
	l.AtLeast("interleaved WriteAll / contiguous", rates["interleaved, WriteAll"]/rates["contiguous"], 0.5)
	return nil
}

func (w sharedWrite) turn(ctx context.Context) (rate float64, err error) {
	err = jobs.Run(ctx, sharedWriters, func(ctx context.Context, comm jobs.Comm) error {
		client, err := sio.Connect(ctx, w.cluster)
		if err != nil {
			return err
		}
		defer client.Close()
		took, err := w.rank(ctx, comm, client)
		if comm.Rank() == 0 {
			rate = float64(len(w.data)) / 1e6 / took.Seconds()
		}
		return err
	})
	return rate, err
}

// rank times the write and the sync. It then reads this rank's pieces back.
func (w sharedWrite) rank(ctx context.Context, comm jobs.Comm, client *sio.Client) (time.Duration, error) {
	own := sio.Range{Offset: int64(comm.Rank()) * w.piece, Size: w.piece, Stride: sharedWriters * w.piece}
	own.Count = int64(len(w.data)) / own.Stride
	list, buffer := []sio.Range{own}, make([]byte, 0, own.Bytes())
	for i := range own.Count {
		buffer = append(buffer, w.data[own.Offset+i*own.Stride:][:own.Size]...)
	}
	f, err := client.OpenAll(ctx, comm, "/shared", sio.Options{Staged: true})
	if err != nil {
		return 0, err
	}
	defer f.Close()

	began := time.Now()
	if err := errors.Join(w.write(f, ctx, list, buffer, nil), f.SyncAll(ctx)); err != nil {
		return 0, err
	}
	took := time.Since(began)

	stored := make([]byte, len(buffer))
	if _, err = f.ReadAll(ctx, list, stored, nil); err == nil && !bytes.Equal(stored, buffer) {
		err = errors.New("the file reads back wrong")
	}
	return took, err
}
