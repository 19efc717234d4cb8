package library

import (
	"context"
	"errors"
	"math/rand/v2"

	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/bench/internal/workload"
	"github.com/nasd/nasd/pfs"
	"github.com/nasd/nasd/sio"
)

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

func measureHints(ctx context.Context, l *lab.Lab) error {
	size := l.Sized(256<<20, 16<<20)
	known, err := workload.NewKnownFile(ctx, l, 4, size)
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
		var contenders []lab.Contender
		for _, hint := range append([]sio.Hint{sio.Normal}, c.hints...) {
			contenders = append(contenders, lab.Contender{Name: hintName(hint), Turn: func(ctx context.Context) (float64, error) {
				return c.turn(ctx, known, hint)
			}})
		}
		if err := compareHints(ctx, l, c.name, contenders); err != nil {
			return err
		}
	}
	scan := func(hint sio.Hint) lab.Contender {
		return lab.Contender{Name: hintName(hint), Turn: func(ctx context.Context) (float64, error) { return scanBesideTable(ctx, known, hint) }}
	}
	return compareHints(ctx, l, "a table beside a scan, weak", []lab.Contender{scan(sio.Normal), scan(sio.DoneWith)})
}

// compareHints measures the contenders, of which the first gives no hint.
func compareHints(ctx context.Context, l *lab.Lab, name string, contenders []lab.Contender) error {
	rates, err := l.Measure(ctx, name, "MB/s", contenders...)
	if err != nil {
		return err
	}
	for _, c := range contenders[1:] {
		l.AtLeast(name+": "+c.Name+" / no hint", rates[c.Name]/rates[contenders[0].Name], 1.1)
	}
	return nil
}

func (c hintCase) turn(ctx context.Context, known workload.KnownFile, hint sio.Hint) (float64, error) {
	if c.cold {
		if err := dropFromDrives(ctx, known); err != nil {
			return 0, err
		}
	}
	f, err := known.Client.Open(ctx, workload.KnownPath, sio.Options{Caching: c.caching})
	if err != nil {
		return 0, err
	}
	defer f.Close()
	var about []sio.Range
	if hint >= sio.WillUse {
		about = c.reads
	}
	return lab.MegabytesPerSecond(listedBytes(c.reads), func() error {
		return errors.Join(f.Hint(hint, about...), known.ReadEach(ctx, f, c.reads...))
	})
}

func listedBytes(list []sio.Range) (total int64) {
	for _, r := range list {
		total += r.Bytes()
	}
	return total
}

// dropFromDrives is the hint DoneWith, but waits.
func dropFromDrives(ctx context.Context, k workload.KnownFile) error {
	f, err := k.Client.Namespace().Open(ctx, workload.KnownPath, pfs.Options{})
	if err != nil {
		return err
	}
	return errors.Join(f.Advise(ctx, sio.Span(0, int64(len(k.Data))), false), f.Close())
}

// scanBesideTable reads a file once, and looks things up in a table that fills
// half the cache each time that it has read another cache's worth.
func scanBesideTable(ctx context.Context, known workload.KnownFile, hint sio.Hint) (float64, error) {
	const cacheSize, tableSize, step, page = 8 << 20, 4 << 20, 512 << 10, 16 << 10
	f, err := known.Client.Open(ctx, workload.KnownPath, sio.Options{Caching: sio.Weak, CacheSize: cacheSize})
	if err != nil {
		return 0, err
	}
	defer f.Close()
	size := int64(len(known.Data))
	table := sio.Range{Offset: tableSize - page, Size: 256, Stride: -page, Count: tableSize / page}
	return lab.MegabytesPerSecond(size-tableSize, func() (err error) {
		for at := int64(tableSize); at < size && err == nil; at += step {
			part := sio.Span(at, step)
			if err = known.ReadEach(ctx, f, part...); err == nil && hint == sio.DoneWith {
				err = f.Hint(hint, part...)
			}
			if err == nil && at%cacheSize == 0 {
				err = known.ReadEach(ctx, f, table)
			}
		}
		return err
	})
}
