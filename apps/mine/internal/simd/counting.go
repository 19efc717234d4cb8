package simd

// Shape is what [Survey] finds in entries.
type Shape struct {
	Ends      int // zeros
	Empty     int // zeros that come first or follow a zero
	Unordered int // items that are no greater than the entry before
}

func (s *Shape) add(previous uint32, entries []uint32) {
	ends, empty, unordered := uint64(0), uint64(0), uint64(0)
	for _, entry := range entries {
		ends += (uint64(entry) - 1) >> 63
		empty += (uint64(entry|previous) - 1) >> 63
		unordered += (uint64(entry-1) - uint64(previous)) >> 63 // a zero wraps round
		previous = entry
	}
	s.Ends, s.Empty, s.Unordered = s.Ends+int(ends), s.Empty+int(empty), s.Unordered+int(unordered)
}

func histogramPortable(counts []int64, entries []uint32) {
	for _, entry := range entries {
		counts[entry]++
	}
}

// Dropped is the number of an entry that [Recode] leaves out. Only its top bit matters.
const Dropped = 1 << 31

func recodePortable(dst, table, entries []uint32) (kept int) {
	for _, entry := range entries {
		number := table[entry]
		dst[kept] = number
		kept += int(^number >> 31)
	}
	return kept
}

// Cells are counters that are each the sum of two parts. Counting touches High
// once in 256 times, so it needs a quarter of the cache.
type Cells struct {
	High []uint32
	Low  []uint8 // as long as High
}

func (c Cells) increment(cell int) {
	if c.Low[cell]++; c.Low[cell] == 0 {
		c.High[cell] += 256
	}
}

// Settle moves all counts to High.
func (c Cells) Settle() {
	for cell, n := range c.Low {
		if n != 0 {
			c.High[cell] += uint32(n)
			c.Low[cell] = 0
		}
	}
}
