//go:build !amd64 || purego

package simd

// AndCount stores a AND b in dst, and returns how many bits it has. The length
// of a rules, here and below.
func AndCount(dst, a, b []uint64) int { return andCountPortable(dst, a, b) }

// Count returns how many bits a AND b has.
func Count(a, b []uint64) int { return countPortable(a, b) }

// Codes declines all text, which leaves it to the caller's own parser.
func (t *Tokenizer) Codes([]byte) (codes []uint32, largest uint32, ok bool) { return nil, 0, false }

// Widen copies src to dst.
func Widen(dst []uint32, src []uint16) { convertPortable(dst, src) }

// Narrow copies src, whose values fit, to dst.
func Narrow(dst []uint16, src []uint32) { convertPortable(dst, src) }

// Count adds 1 to cells[bases[a]+b] for each item a and each item b after it in
// its basket. Each basket ends with a 0 and has no item twice, and every entry
// must be an index of bases.
func (p *PairCounter) Count(cells Cells, entries []uint32, bases []int32) {
	countPairsPortable(cells, entries, bases)
}

// AppendRows appends the entries from each start up to the next that equals until,
// and a 0 in its place. There must be one, and entries must have Overrun of spare
// capacity.
func AppendRows(dst, entries, starts []uint32, until uint32) []uint32 {
	return appendRowsPortable(dst, entries, starts, until)
}

// Accelerated reports whether the assembly is in use.
func Accelerated() bool { return false }

// Survey describes a run of entries.
func Survey(entries []uint32) (s Shape) {
	s.add(0, entries)
	return s
}

// Histogram adds 1 to counts[e] for each entry e.
func Histogram(counts []int64, entries []uint32) { histogramPortable(counts, entries) }

// Recode stores table[e] for each entry e, unless that is Dropped, and returns how many it kept.
func Recode(dst, table, entries []uint32) int { return recodePortable(dst, table, entries) }

func sift(dst, a, b []uint64, places *[256 + 8]uint8) int { return siftPortable(dst, a, b, places) }

func andAt(dst, a *[256]uint64, b []uint64, places []uint8) int {
	return andAtPortable(dst, a, b, places)
}

func (s *Subset) countEachAt(cells, wanted, columns []uint32, m *Matrix) {
	s.countEachAtPortable(cells, wanted, columns, m)
}
