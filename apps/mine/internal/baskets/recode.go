package baskets

import (
	"slices"

	"github.com/nasd/nasd/apps/mine/internal/simd"
)

// Recoder turns slots into numbers, and drops the items that have none.
type Recoder struct {
	number func(name []byte) uint32
	names  Dictionary // of the slots in table
	table  []uint32
}

// NewRecoder returns a recoder that asks number about each slot once. An answer
// of 0 drops the item.
func NewRecoder(number func(name []byte) uint32) *Recoder { return &Recoder{number: number} }

// Append adds the recoded entries of b to dst, and counts the baskets that end
// in them. They need not be whole baskets.
func (r *Recoder) Append(dst []uint32, b Batch) (_ []uint32, ends int) {
	if r.names != b.Names || int(b.Bound) >= len(r.table) {
		r.learn(b)
	}
	n := len(dst)
	dst = slices.Grow(dst, len(b.Entries))[:n+len(b.Entries)]
	return dst[:n+simd.Recode(dst[n:], r.table, b.Entries)], simd.Survey(b.Entries).Ends
}

func (r *Recoder) learn(b Batch) {
	if r.names != b.Names {
		r.names, r.table = b.Names, append(r.table[:0], 0)
	}
	name := make([]byte, 0, MaxDigits)
	for slot := uint32(len(r.table)); slot <= b.Bound; slot++ {
		name = b.Names.AppendName(name[:0], slot)
		number := r.number(name)
		if number == 0 {
			number = simd.Dropped
		}
		r.table = append(r.table, number)
	}
}

// Normalize sorts each basket in place and drops its repeats. It returns the
// entries that remain.
func Normalize(entries []uint32) []uint32 {
	if simd.Survey(entries).Unordered == 0 {
		return entries
	}
	n := 0
	for start, end := 0, 0; start < len(entries); start = end + 1 {
		for end = start; entries[end] != 0; {
			end++
		}
		slices.Sort(entries[start:end])
		n += copy(entries[n:], slices.Compact(entries[start:end]))
		entries[n] = 0
		n++
	}
	return entries[:n]
}
