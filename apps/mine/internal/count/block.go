package count

import (
	"github.com/nasd/nasd/apps/mine/internal/baskets"
	"github.com/nasd/nasd/apps/mine/internal/simd"
)

const (
	// A bitmap takes an odd number of cache lines, so that the words of one
	// basket spread over the whole cache.
	maxStride       = 17 * 8
	maxBitmapWords  = 512 << 10 // of all columns, unless there are very many
	maxBlockEntries = 256 << 10
)

// block is a run of baskets whose items are columns.
type block struct {
	entries []uint32
	ends    int // baskets in entries, the empty ones too
	columns int
	stride  int // words from one bitmap to the next

	// The index is made when it is first needed. It leaves out empty baskets.
	indexed bool
	starts  []uint32    // of each basket in entries, and of what follows the last
	bitmaps simd.Matrix // column 0 has every basket
	words   int         // in use in each bitmap
	copied  []uint32
}

func (b *block) shape(columns int) {
	b.columns = columns
	b.stride = min(max(maxBitmapWords/(columns+1)/simd.Lanes, 1)*simd.Lanes, maxStride)
}

// room keeps a row spare for the empty baskets at the end.
func (b *block) room() int { return 64*b.stride - 1 - b.ends }

func (b *block) reset() { b.entries, b.ends, b.indexed = b.entries[:0], 0, false }

func (b *block) column(i uint32) []uint64 { return b.bitmaps.Words[int(i)*b.stride:][:b.words] }

// row returns the items of a basket, with some zeros after them.
func (b *block) row(i int) []uint32 { return b.entries[b.starts[i]:b.starts[i+1]] }

// normalized returns the baskets sorted and without repeats.
func (b *block) normalized() []uint32 {
	if b.indexed { // which fixes where each basket starts
		b.copied = append(b.copied[:0], b.entries...)
		return baskets.Normalize(b.copied)
	}
	b.entries = baskets.Normalize(b.entries)
	return b.entries
}

func (b *block) index() {
	if b.starts == nil {
		b.bitmaps = simd.Matrix{Words: make([]uint64, (b.columns+1)*b.stride+1), Stride: b.stride}
		b.starts = make([]uint32, 64*b.stride+1)
	}
	clear(b.bitmaps.Words)
	rows := transpose(b.bitmaps.Words, b.stride, b.starts, b.entries)
	b.bitmaps.Words[rows/64] &^= 1 << (rows % 64)
	b.words, b.indexed = simd.Words(rows), true
}

// transpose sets a bit for each entry, and returns the number of baskets that
// are not empty. It has no branch that depends on the data.
func transpose(bitmaps []uint64, stride int, starts, entries []uint32) int {
	row, afterEnd := uint(0), uint(1)
	for i, column := range entries {
		bitmaps[uint(column)*uint(stride)+row/64] |= 1 << (row % 64)
		starts[row+1] = uint32(i + 1)
		end := uint((uint64(column) - 1) >> 63)
		row += end &^ afterEnd
		afterEnd = end
	}
	return int(row)
}

// bitmapsAreCheaper compares rough costs in cycles for a class whose prefix is in
// n baskets.
func (b *block) bitmapsAreCheaper(c *plannedClass, n int) bool {
	length := len(b.entries)/b.ends + 1
	present := min(length, len(c.Members))
	byRows := n*(40+3*length+present*present/2) + 2*len(c.Members)
	// A row of cells is in far fewer baskets than the prefix, unless that is in most.
	perRow, perCell := 30+min(b.ends/128, n), 10+min(b.ends/128, 8+n/16)
	return len(c.rows)*perRow+c.wanted*perCell < byRows
}
