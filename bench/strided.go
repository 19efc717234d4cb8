package bench

import (
	"context"

	"github.com/nasd/nasd/sio"
)

func init() {
	register("strided-read", "64-byte pieces at a 1 KiB stride: one list, and a call for each piece", measureStridedRead)
}

func measureStridedRead(ctx context.Context, l *lab) error {
	const size, stride = 64, 1024
	known, err := l.knownFile(ctx, 4, l.sized(256<<20, 4<<20))
	if err != nil {
		return err
	}
	f, err := known.client.Open(ctx, knownPath, sio.Options{})
	if err != nil {
		return err
	}
	l.cleanup(f.Close)
	all := sio.Range{Size: size, Stride: stride, Count: int64(len(known.data)) / stride}
	some := sio.Range{Size: size, Stride: stride, Count: all.Count / 16}
	buffer := make([]byte, all.Bytes())

	list := contender{name: "one list", turn: func(ctx context.Context) (float64, error) {
		clear(buffer)
		rate, err := megabytesPerSecond(all.Bytes(), func() error {
			_, err := f.ReadList(ctx, []sio.Range{all}, buffer, nil)
			return err
		})
		for i := int64(0); i < all.Count && err == nil; i++ {
			err = known.check(buffer[i*size:][:size], i*stride)
		}
		return rate, err
	}}
	each := contender{name: "a call for each", turn: func(ctx context.Context) (float64, error) {
		return megabytesPerSecond(some.Bytes(), func() error { return known.readEach(ctx, f, some) })
	}}
	rates, err := l.measure(ctx, "64 B every 1 KiB, 4 drives", "MB/s", list, each)
	if err != nil {
		return err
	}
	l.note("The list has %d pieces, and the single calls read the first %d. Nothing is cached in the client.", all.Count, some.Count)
	l.atLeast("one list / a call for each piece", rates[list.name]/rates[each.name], 50)
	return nil
}
