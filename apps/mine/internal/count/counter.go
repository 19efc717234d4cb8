package count

import (
	"context"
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

	low      []uint8       // the part of the tally's cells that counting by pairs adds to
	path     []simd.Subset // at depth d, the baskets that hold d items of the last prefix
	both     simd.Subset
	position []uint32 // by column: one more than its index among the members, or 0
	gathered []uint32
	bases    []int32
	pairs    simd.PairCounter
}

// NewCounter returns a counter with no baskets. When ctx ends it stops counting.
func (p *Plan) NewCounter(ctx context.Context) *Counter {
	c := &Counter{ctx: ctx, plan: p, tally: NewTally(p.cells), position: make([]uint32, p.columns+1)}
	c.recoder = baskets.NewRecoder(func(name []byte) uint32 { return p.columnOf[p.numbers[string(name)]] })
	c.block.shape(p.columns)
	c.path, c.low = make([]simd.Subset, p.depth+1), make([]uint8, p.cells)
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
	c.settle()
	return c.tally, c.ctx.Err()
}

func (c *Counter) settle() { simd.Cells{High: c.tally.cells, Low: c.low}.Settle() }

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
	if !c.tally.hasRoom(b.ends) {
		c.settle()
	}
	c.tally.reserve(b.ends)
	for i := range c.plan.classes {
		if i%1024 == 0 && c.ctx.Err() != nil {
			return
		}
		class := &c.plan.classes[i]
		n := c.countHolders(class)
		switch {
		case n == 0:
		case b.bitmapsAreCheaper(class, n):
			c.countBitmaps(class)
		case class.identity:
			c.countPairs(class, b.normalized())
		default:
			c.countPairs(class, baskets.Normalize(c.gather(class)))
		}
	}
}

// countHolders finds the baskets that hold the class's prefix.
func (c *Counter) countHolders(class *plannedClass) int {
	if len(class.Prefix) == 0 {
		return c.block.ends
	}
	c.index()
	for depth := class.shared; depth < len(class.Prefix); depth++ {
		c.path[depth+1].Intersect(&c.path[depth], c.block.column(class.Prefix[depth]))
	}
	return c.path[len(class.Prefix)].Size()
}

func (c *Counter) index() {
	if b := &c.block; !b.indexed {
		b.index()
		c.path[0].Set(b.column(0))
	}
}

func (c *Counter) countBitmaps(class *plannedClass) {
	c.index()
	b, holders, cells := &c.block, &c.path[len(class.Prefix)], c.tally.cells[class.firstCell:]
	for i := range class.rows {
		row := &class.rows[i]
		c.both.Intersect(holders, b.column(class.Members[row.member]))
		c.both.CountEach(cells[row.firstCell:], row.wanted, class.Members[row.member+1:], &b.bitmaps)
	}
}

// gather returns the holders' baskets with each member replaced by its position,
// and the other items dropped.
func (c *Counter) gather(class *plannedClass) []uint32 {
	b, out := &c.block, c.gathered[:0]
	for i, column := range class.Members {
		c.position[column] = uint32(i + 1)
	}
	c.index()
	for basket := range c.path[len(class.Prefix)].Each {
		out = appendPositions(out, b.row(basket), c.position)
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
func (c *Counter) countPairs(class *plannedClass, entries []uint32) {
	if len(entries) == 0 {
		return
	}
	c.bases = append(c.bases[:0], simd.Skip)
	for i := range class.Members {
		if c.bases = append(c.bases, simd.Skip); i >= class.From && i < class.To {
			c.bases[i+1] = int32(class.RowStart(i) - i - 2)
		}
	}
	first, end := class.firstCell, class.firstCell+class.Cells()
	c.pairs.Count(simd.Cells{High: c.tally.cells[first:end], Low: c.low[first:end]}, entries, c.bases)
}
