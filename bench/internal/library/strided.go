package library

import (
	"context"

	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/bench/internal/workload"
	"github.com/nasd/nasd/sio"
)

func measureStridedRead(ctx context.Context, l *lab.Lab) error {
	const size, stride = 64, 1024
	known, err := workload.NewKnownFile(ctx, l, 4, l.Sized(256<<20, 4<<20))
	if err != nil {
		return err
	}
	f, err := known.Client.Open(ctx, workload.KnownPath, sio.Options{})
	if err != nil {
		return err
	}
	l.Cleanup(f.Close)
	all := sio.Range{Size: size, Stride: stride, Count: int64(len(known.Data)) / stride}
	some := sio.Range{Size: size, Stride: stride, Count: all.Count / 16}
	buffer := make([]byte, all.Bytes())

	list := lab.Contender{Name: "one list", Turn: func(ctx context.Context) (float64, error) {
		clear(buffer)
		rate, err := lab.MegabytesPerSecond(all.Bytes(), func() error {
			_, err := f.ReadList(ctx, []sio.Range{all}, buffer, nil)
			return err
		})
		for i := int64(0); i < all.Count && err == nil; i++ {
			err = known.Check(buffer[i*size:][:size], i*stride)
		}
		return rate, err
	}}
	each := lab.Contender{Name: "a call for each", Turn: func(ctx context.Context) (float64, error) {
		return lab.MegabytesPerSecond(some.Bytes(), func() error { return known.ReadEach(ctx, f, some) })
	}}
	rates, err := l.Measure(ctx, "64 B every 1 KiB, 4 drives", "MB/s", list, each)
	if err != nil {
		return err
	}
	l.Note("The list has %d pieces, and the single calls read the first %d. Nothing is cached in the client.", all.Count, some.Count)
	l.AtLeast("one list / a call for each piece", rates[list.Name]/rates[each.Name], 50)
	return nil
}
