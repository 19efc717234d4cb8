package count

import (
	"context"
	"math/bits"
	"slices"

	"github.com/nasd/nasd/apps/mine/internal/baskets"
	"github.com/nasd/nasd/apps/mine/internal/simd"
)

// Counter answers a request.
//
// It gathers a few thousand baskets into a block, which it can see as rows, or
// as a bitmap for each item. For each class it intersects the bitmaps of the
// prefix, and then takes the cheaper way: many baskets and few cells are counted
// on bitmaps, few baskets and many cells by the pairs of each row.
type Counter struct {
	ctx     context.Context
	plan    *Plan
	tally   *Tally
	recoder *baskets.Recoder
	block   block

	path     []uint64 // at depth d, the baskets that hold d+1 items of the last prefix
	both     []uint64
	position []uint32 // by column: one more than its index among the members, or 0
	gathered []uint32
	bases    []int32
	pairs    simd.PairCounter
}

// NewCounter returns a counter with no baskets. When ctx ends it stops counting.
func (p *Plan) NewCounter(ctx context.Context) *Counter {
	c := &Counter{ctx: ctx, plan: p, tally: NewTally(p.cells), position: make([]uint32, p.columns+1)}
	c.recoder = baskets.NewRecoder(func(name []byte) uint32 { return p.columnOf[p.numbers[string(name)]] })
	c.block.shape(p.columns, p.depth)
	c.path, c.both = make([]uint64, p.depth*c.block.stride), make([]uint64, c.block.stride)
	return c
}

// Take counts a batch.
func (c *Counter) Take(batch baskets.Batch) {
	b := &c.block
	for rest := batch.Entries; len(rest) > 0; {
		n, ends := min(len(rest), b.room()), 0 // n entries cannot end more than n baskets
		batch.Entries, rest = rest[:n], rest[n:]
		b.entries, ends = c.recoder.Append(b.entries, batch)
		if b.ends += ends; b.room() == 0 {
			c.flush()
		}
	}
	if len(b.entries) > maxBlockEntries {
		c.flush()
	}
}

// Tally returns the counts of all that was taken.
func (c *Counter) Tally() (*Tally, error) {
	c.flush()
	return c.tally, c.ctx.Err()
}

// Merge adds the result of another counter of the same request.
func (c *Counter) Merge(result []byte) error { return c.tally.Merge(result) }

// Result encodes the tally.
func (c *Counter) Result() ([]byte, error) {
	tally, err := c.Tally()
	if err != nil {
		return nil, err
	}
	return tally.Result()
}

func (c *Counter) flush() {
	b := &c.block
	defer b.reset()
	if len(b.entries) == b.ends {
		return
	}
	c.tally.reserve(b.ends)
	for i := range c.plan.classes {
		if i%1024 == 0 && c.ctx.Err() != nil {
			return
		}
		class := &c.plan.classes[i]
		cells := c.tally.cells[class.firstCell:][:class.Cells()]
		holders, n := c.holders(class)
		switch {
		case n == 0:
		case b.bitmapsAreCheaper(class, n):
			c.countBitmaps(class, holders, cells)
		case class.identity:
			c.countPairs(cells, &class.Class, b.normalized())
		default:
			c.countPairs(cells, &class.Class, baskets.Normalize(c.gather(class, holders)))
		}
	}
}

// holders returns the baskets that hold the class's prefix, and their number.
// For the empty prefix the bitmap is nil.
func (c *Counter) holders(class *plannedClass) (bitmap []uint64, n int) {
	b := &c.block
	if len(class.Prefix) == 0 {
		return nil, b.ends
	}
	b.index()
	level := func(depth int) []uint64 {
		if depth <= 0 {
			return b.column(class.Prefix[0])
		}
		return c.path[depth*b.stride:][:b.words]
	}
	last := len(class.Prefix) - 1
	for depth := max(class.shared, 1); depth < last; depth++ {
		simd.And(level(depth), level(depth-1), b.column(class.Prefix[depth]))
	}
	bitmap = level(last)
	return bitmap, simd.AndCount(bitmap, level(last-1), b.column(class.Prefix[last]))
}

func (c *Counter) countBitmaps(class *plannedClass, holders []uint64, cells []uint32) {
	b := &c.block
	b.index()
	row, end := class.From-1, 0 // the row at hand, and the first cell after it
	var both []uint64
	for cell := range class.wantedCells {
		if cell >= end {
			for cell >= end {
				row++
				end += len(class.Members) - row - 1
			}
			if both = b.column(class.Members[row]); holders != nil {
				simd.And(c.both, both, holders)
				both = c.both[:b.words]
			}
		}
		cells[cell] += uint32(simd.Count(both, b.column(class.Members[len(class.Members)+cell-end])))
	}
}

// gather returns the holders' baskets with each member replaced by its position,
// and the other items dropped.
func (c *Counter) gather(class *plannedClass, holders []uint64) []uint32 {
	b, out := &c.block, c.gathered[:0]
	for i, column := range class.Members {
		c.position[column] = uint32(i + 1)
	}
	b.index()
	if holders == nil {
		holders = b.column(0)
	}
	for i, word := range holders {
		for ; word != 0; word &= word - 1 {
			out = appendPositions(out, b.row(64*i+bits.TrailingZeros64(word)), c.position)
		}
	}
	for _, column := range class.Members {
		c.position[column] = 0
	}
	c.gathered = out
	return out
}

// appendPositions leaves out a basket that has no pair.
func appendPositions(out, row, position []uint32) []uint32 {
	start := len(out)
	out = slices.Grow(out, len(row)+1)[:start+len(row)+1]
	n := start
	for _, column := range row {
		p := position[column]
		out[n] = p
		n += int(-p >> 31)
	}
	out[n] = 0
	if n++; n-start < 3 {
		n = start
	}
	return out[:n]
}

// countPairs takes normalized baskets of positions.
func (c *Counter) countPairs(cells []uint32, class *Class, entries []uint32) {
	if len(entries) == 0 {
		return
	}
	c.bases = append(c.bases[:0], simd.Skip)
	for i := range class.Members {
		if c.bases = append(c.bases, simd.Skip); i >= class.From && i < class.To {
			c.bases[i+1] = int32(class.RowStart(i) - i - 2)
		}
	}
	c.pairs.Count(cells, entries, c.bases)
}
