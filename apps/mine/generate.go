package mine

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"runtime"
	"sync"

	"github.com/nasd/nasd/apps/mine/internal/quest"
	"github.com/nasd/nasd/internal/errs"
)

// GenerateOptions describe synthetic baskets. A zero field takes its default.
type GenerateOptions struct {
	Size        int64   // bytes to write; the last basket may pass it
	Items       int     // distinct items, numbered from 0; 1,000 by default
	BasketSize  float64 // mean items in a basket; 10 by default
	PatternSize float64 // mean items in a pattern; 4 by default
	Patterns    int     // patterns that baskets are made of; 2,000 by default
	Seed        uint64
}

func (o GenerateOptions) shape() quest.Shape {
	return quest.Shape{
		Items: cmp.Or(o.Items, 1000), Patterns: cmp.Or(o.Patterns, 2000),
		BasketSize: cmp.Or(o.BasketSize, 10), PatternSize: cmp.Or(o.PatternSize, 4),
	}
}

// Check reports the first option that is out of range.
func (o GenerateOptions) Check() error {
	s := o.shape()
	for _, c := range []struct {
		flag               string
		value, least, most float64
	}{
		{"--size", float64(o.Size), 0, 1 << 60},
		{"--items", float64(s.Items), 1, 1<<31 - 1},
		{"--basket-size", s.BasketSize, 1, 10_000},
		{"--pattern-size", s.PatternSize, 1, 100},
		{"--patterns", float64(s.Patterns), 1, 1_000_000},
	} {
		if !(c.value >= c.least && c.value <= c.most) {
			return errs.New(errs.Invalid, "%s must be from %.0f to %.0f", c.flag, c.least, c.most)
		}
	}
	return nil
}

// Generate writes FIMI text made by the method of Agrawal and Srikant (1994).
// The same options give the same bytes on any number of cores, and a smaller
// size gives the start of a larger one.
func Generate(ctx context.Context, out io.Writer, options GenerateOptions) error {
	if err := options.Check(); err != nil {
		return err
	}
	const pieceSize = 2 << 20
	model := quest.NewModel(options.shape(), options.Seed)
	pieces := make([][]byte, min(runtime.GOMAXPROCS(0), 16))
	for stream, left := uint64(0), options.Size; left > 0; stream += uint64(len(pieces)) {
		if err := ctx.Err(); err != nil {
			return err
		}
		var group sync.WaitGroup
		for i := range pieces {
			size := int(min(max(left-int64(i)*pieceSize, 0), pieceSize))
			group.Go(func() { pieces[i] = model.Append(pieces[i][:0], stream+uint64(i), size) })
		}
		group.Wait()
		for _, piece := range pieces {
			if left < int64(len(piece)) {
				piece = piece[:int(left)+bytes.IndexByte(piece[left-1:], '\n')]
			}
			if _, err := out.Write(piece); err != nil {
				return err
			}
			if left -= int64(len(piece)); left <= 0 {
				break
			}
		}
	}
	return nil
}
