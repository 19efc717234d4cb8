package bench

import (
	"context"
	"errors"
	"math/rand/v2"

	"github.com/nasd/nasd/pfs"
	"github.com/nasd/nasd/sio"
)

func init() {
	register("hints", "each of sio's hints, against the same reads with none", measureHints)
}

// hintCase is some reads, made one call at a time, and the hints that suit them.
type hintCase struct {
	name    string
	caching sio.Caching
	cold    bool // the drives start with nothing in memory
	reads   []sio.Range
	hints   []sio.Hint
}

func hintName(hint sio.Hint) string {
	return [...]string{"no hint", "Sequential", "Random", "WillUse", "InOrder", "DoneWith"}[hint]
}

// scattered returns reads at distinct, random multiples of 64 KiB.
func scattered(fileSize, size, count int64) (reads []sio.Range) {
	const grid = 64 << 10
	for _, i := range rand.New(rand.NewPCG(1, 0)).Perm(int(fileSize / grid))[:count] {
		reads = append(reads, sio.Span(int64(i)*grid, size)...)
	}
	return reads
}

func measureHints(ctx context.Context, l *lab) error {
	size := l.sized(256<<20, 16<<20)
	known, err := l.knownFile(ctx, 4, size)
	if err != nil {
		return err
	}
	ahead := []sio.Hint{sio.WillUse, sio.InOrder}
	skipping := []sio.Range{{Size: 16 << 10, Stride: 32 << 10, Count: size >> 15}}
	for _, c := range []hintCase{
		{"16 KiB every 32 KiB, weak", sio.Weak, false, skipping, []sio.Hint{sio.Sequential}},
		{"scattered 256 B, weak", sio.Weak, false, scattered(size, 256, size>>16), []sio.Hint{sio.Random}},
		{"scattered 16 KiB, weak", sio.Weak, false, scattered(size, 16<<10, size>>17), ahead},
		{"scattered 16 KiB from disk, no caching", sio.NoCaching, true, scattered(size, 16<<10, size>>17), ahead},
	} {
		var contenders []contender
		for _, hint := range append([]sio.Hint{sio.Normal}, c.hints...) {
			contenders = append(contenders, contender{name: hintName(hint), turn: func(ctx context.Context) (float64, error) {
				return c.turn(ctx, known, hint)
			}})
		}
		if err := l.compareHints(ctx, c.name, contenders); err != nil {
			return err
		}
	}
	scan := func(hint sio.Hint) contender {
		return contender{name: hintName(hint), turn: func(ctx context.Context) (float64, error) { return scanBesideTable(ctx, known, hint) }}
	}
	return l.compareHints(ctx, "a table beside a scan, weak", []contender{scan(sio.Normal), scan(sio.DoneWith)})
}

// compareHints measures the contenders, of which the first gives no hint.
func (l *lab) compareHints(ctx context.Context, name string, contenders []contender) error {
	rates, err := l.measure(ctx, name, "MB/s", contenders...)
	if err != nil {
		return err
	}
	for _, c := range contenders[1:] {
		l.atLeast(name+": "+c.name+" / no hint", rates[c.name]/rates[contenders[0].name], 1.1)
	}
	return nil
}

func (c hintCase) turn(ctx context.Context, known knownFile, hint sio.Hint) (float64, error) {
	if c.cold {
		if err := known.dropFromDrives(ctx); err != nil {
			return 0, err
		}
	}
	f, err := known.client.Open(ctx, knownPath, sio.Options{Caching: c.caching})
	if err != nil {
		return 0, err
	}
	defer f.Close()
	var about []sio.Range
	if hint >= sio.WillUse {
		about = c.reads
	}
	return megabytesPerSecond(listedBytes(c.reads), func() error {
		return errors.Join(f.Hint(hint, about...), known.readEach(ctx, f, c.reads...))
	})
}

func listedBytes(list []sio.Range) (total int64) {
	for _, r := range list {
		total += r.Bytes()
	}
	return total
}

// dropFromDrives is the hint DoneWith, but waits.
func (k knownFile) dropFromDrives(ctx context.Context) error {
	f, err := k.client.Namespace().Open(ctx, knownPath, pfs.Options{})
	if err != nil {
		return err
	}
	return errors.Join(f.Advise(ctx, sio.Span(0, int64(len(k.data))), false), f.Close())
}

// scanBesideTable reads a file once, and looks things up in a table that fills
// half the cache each time that it has read another cache's worth.
func scanBesideTable(ctx context.Context, known knownFile, hint sio.Hint) (float64, error) {
	const cacheSize, tableSize, step, page = 8 << 20, 4 << 20, 512 << 10, 16 << 10
	f, err := known.client.Open(ctx, knownPath, sio.Options{Caching: sio.Weak, CacheSize: cacheSize})
	if err != nil {
		return 0, err
	}
	defer f.Close()
	size := int64(len(known.data))
	table := sio.Range{Offset: tableSize - page, Size: 256, Stride: -page, Count: tableSize / page}
	return megabytesPerSecond(size-tableSize, func() (err error) {
		for at := int64(tableSize); at < size && err == nil; at += step {
			part := sio.Span(at, step)
			if err = known.readEach(ctx, f, part...); err == nil && hint == sio.DoneWith {
				err = f.Hint(hint, part...)
			}
			if err == nil && at%cacheSize == 0 {
				err = known.readEach(ctx, f, table)
			}
		}
		return err
	})
}
