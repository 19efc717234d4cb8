package search

import (
	"cmp"
	"slices"

	"github.com/nasd/nasd/apps/mine/internal/simd"
)

// table is a node in the form of rows. It numbers its items from 1: first the
// tail, about from the most frequent down, then the excluded items. Rows are in
// ascending order, so the tail of a child is what comes before its item.
type table struct {
	entries []uint32
	items   []uint32 // by number
	tail    int
	// The rows that hold tail item n start at entries[p], for p in
	// starts[first[n]:first[n+1]].
	starts, first []uint32
}

// member is a count and a number in a table, and sorts by count.
type member uint64

func newMember(count int, number uint32) member { return member(count)<<32 | member(number) }
func (m member) count() int                     { return int(m >> 32) }
func (m member) number() uint32                 { return uint32(m) }

// projection is a node's baskets as they were cut from its parent's table.
type projection struct {
	entries        []uint32
	rows           int
	tail, excluded []member

	counts  []uint32 // by number; all zero between uses
	numbers []uint32 // the same
	seen    []uint32
	touched uint32 // keeps the loads in cut from being dropped
}

func (w *walker) walkRows(t *table) {
	for number := 1; number <= t.tail; number++ {
		w.visitRows(t, uint32(number))
	}
}

// visitRows visits the child that adds the table's item of that number.
func (w *walker) visitRows(t *table, number uint32) {
	starts := t.starts[t.first[number]:t.first[number+1]]
	if w.skips(t.items[number], len(starts)) {
		return
	}
	mark, open := w.enter(t.items[number], len(starts))
	defer w.leave(mark)
	if !open {
		return
	}
	l := w.level()
	if w.Kind == All {
		l.cut(t, starts, number)
	} else {
		l.cut(t, starts, 0)
	}
	if !w.classify(&l.projection, t, number) || w.hopeless(len(l.tail)) {
		return
	}
	w.emit(l.rows, len(l.tail)+len(l.excluded) > 0)
	switch {
	case len(l.tail) == 0:
	case l.rows <= 64:
		slices.Sort(l.tail)
		w.walkTiny(l.makeTiny(t.items), len(l.excluded))
	case l.wantsBitmaps():
		slices.Sort(l.tail)
		w.walkColumns(l.makeColumns(t.items), len(l.excluded))
	default:
		slices.SortFunc(l.tail, func(a, b member) int { return cmp.Compare(a.number(), b.number()) })
		w.walkRows(l.makeTable(t.items))
	}
}

// cut copies the rows at starts, each up to the entry until.
func (p *projection) cut(t *table, starts []uint32, until uint32) {
	out := p.entries[:0]
	for group := range slices.Chunk(starts, 32) {
		// Touching a group's rows first lets their cache misses overlap.
		for _, start := range group {
			p.touched += t.entries[start]
		}
		out = simd.AppendRows(out, t.entries, group, until)
	}
	p.entries, p.rows = out, len(starts)
}

// classify counts the items of a projection, and sorts them into their groups.
// It returns false if an excluded item is perfect.
func (w *walker) classify(p *projection, t *table, added uint32) (closed bool) {
	p.counts, p.seen = sized(p.counts, len(t.items)), sized(p.seen, len(t.items)+1)
	counts := p.counts
	p.tail, p.excluded, closed = p.tail[:0], p.excluded[:0], true
	least := w.least()
	numbers := len(t.items)
	if w.Kind == All {
		numbers = int(added)
	}
	for _, number := range tally(counts, p.seen, p.entries, numbers) {
		count := int(counts[number])
		counts[number] = 0
		switch {
		case count < least || number == 0 || number == added:
		case number > added:
			p.excluded = append(p.excluded, newMember(count, number))
			closed = closed && count < p.rows
		case count == p.rows:
			w.perfect = append(w.perfect, t.items[number])
		default:
			p.tail = append(p.tail, newMember(count, number))
		}
	}
	return closed
}

// tally counts entries, which are below numbers, and lists in seen those that
// occur. Where entries are many, it is faster to look for those afterwards.
func tally(counts, seen, entries []uint32, numbers int) []uint32 {
	n := 0
	if len(entries) < 2*numbers {
		for _, number := range entries {
			count := counts[number]
			seen[n], counts[number] = number, count+1
			n += int((uint64(count) - 1) >> 63)
		}
		return seen[:n]
	}
	for _, number := range entries {
		counts[number]++
	}
	for number, count := range counts[:numbers] {
		seen[n] = uint32(number)
		n += int(-uint64(count) >> 63)
	}
	return seen[:n]
}

// wantsBitmaps compares rough costs, in cycles, of counting the node's pairs.
func (p *projection) wantsBitmaps() bool {
	occurrences := 0.0
	for _, m := range p.tail {
		occurrences += float64(m.count())
	}
	tail := float64(len(p.tail))
	byRows := occurrences*(30+4*occurrences/float64(p.rows)) + 200*tail
	return tail*tail/2*(20+float64(simd.Words(p.rows))*0.6)*bitmapBias < byRows
}

// bitmapBias stands for the nodes further down, which inherit wide bitmaps.
const bitmapBias = 2

// renumber gives the members of the groups the numbers from 1 on, and all other
// items 0. The caller must call forget.
func (p *projection) renumber(items int, groups ...[]member) []uint32 {
	p.numbers = sized(p.numbers, items)
	next := uint32(0)
	for _, group := range groups {
		for _, m := range group {
			next++
			p.numbers[m.number()] = next
		}
	}
	return p.numbers
}

func (p *projection) forget() {
	for _, group := range [][]member{p.tail, p.excluded} {
		for _, m := range group {
			p.numbers[m.number()] = 0
		}
	}
}

// transpose returns a bitmap of that width for each excluded item, then for each
// of the tail.
func (l *level) transpose(items, width int) []uint64 {
	numbers := l.renumber(items, l.excluded, l.tail)
	l.words = sized(l.words, (1+len(l.excluded)+len(l.tail))*width)
	words, row := l.words, uint(0)
	clear(words)
	for _, number := range l.entries {
		words[uint(numbers[number])*uint(width)+row/64] |= 1 << (row % 64)
		row += uint((uint64(number) - 1) >> 63)
	}
	l.forget()
	return words[width:]
}

func (l *level) makeColumns(items []uint32) []column {
	width := simd.Words(l.rows)
	words := l.transpose(len(items), width)
	l.columns = l.columns[:0]
	for _, group := range [][]member{l.excluded, l.tail} {
		for _, m := range group {
			l.columns = append(l.columns, column{words[:width], items[m.number()], uint32(m.count())})
			words = words[width:]
		}
	}
	return l.columns
}

func (l *level) makeTiny(items []uint32) []tinyColumn {
	words := l.transpose(len(items), 1)
	l.tiny = l.tiny[:0]
	for _, group := range [][]member{l.excluded, l.tail} {
		for _, m := range group {
			l.tiny = append(l.tiny, tinyColumn{words[len(l.tiny)], items[m.number()], uint32(m.count())})
		}
	}
	return l.tiny
}

func (l *level) makeTable(items []uint32) *table {
	t := &l.table
	t.tail, t.items, t.first = len(l.tail), append(t.items[:0], 0), append(t.first[:0], 0, 0)
	total := uint32(0)
	for _, group := range [][]member{l.tail, l.excluded} {
		for _, m := range group {
			// first[n+1] runs from the start of item n's list to its end as that fills.
			t.items, t.first = append(t.items, items[m.number()]), append(t.first, total)
			total += uint32(m.count())
		}
	}
	numbers := l.renumber(len(items), l.tail, l.excluded)
	entries, n := sized(t.entries, int(total)+l.rows+simd.Overrun), 0
	for _, old := range l.entries {
		number := numbers[old]
		entries[n] = number
		n += int((-uint64(number) | (uint64(old) - 1)) >> 63)
	}
	l.forget()
	t.entries, t.starts = entries[:n], sized(t.starts, int(total)+1)
	t.listRows()
	return t
}

// listRows has no branch that depends on the data: the ends of rows all go to
// the spare place after the lists.
func (t *table) listRows() {
	next, starts, start := t.first[1:], t.starts, uint32(0)
	next[0] = uint32(len(starts) - 1)
	for i, number := range t.entries {
		starts[next[number]] = start
		isItem := uint32(-uint64(number) >> 63)
		next[number] += isItem
		if isItem == 0 {
			start = uint32(i + 1)
		}
	}
	next[0] = 0
}

// sortRows writes the rows again from the lists, which compares nothing. The
// table must have no excluded items.
func (t *table) sortRows() {
	filled := make([]uint32, len(t.entries)/2+1) // rows that have items start two or more apart
	for number := 1; number <= t.tail; number++ {
		for _, start := range t.starts[t.first[number]:t.first[number+1]] {
			t.entries[start+filled[start/2]] = uint32(number)
			filled[start/2]++
		}
	}
}
