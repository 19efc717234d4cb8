package baskets

import "slices"

// dropped marks a slot that has no number. Only its top bit matters.
const dropped = 1 << 31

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
	kept, ends := recode(dst[n:], b.Entries, r.table)
	return dst[:n+kept], ends
}

// recode has no branch that depends on the data.
func recode(dst, entries, table []uint32) (kept, ends int) {
	for _, slot := range entries {
		number := table[slot]
		dst[kept] = number
		kept += int(^number >> 31)
		ends += int((uint64(slot) - 1) >> 63)
	}
	return kept, ends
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
			number = dropped
		}
		r.table = append(r.table, number)
	}
}

// Normalize sorts each basket in place and drops its repeats. It returns the
// entries that remain.
func Normalize(entries []uint32) []uint32 {
	if ascending(entries) {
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

func ascending(entries []uint32) bool {
	previous := uint32(0)
	for _, item := range entries {
		if item-1 < previous { // the 0 at a basket's end wraps round, and passes
			return false
		}
		previous = item
	}
	return true
}
