package search

import (
	"math/bits"
	"slices"

	"github.com/nasd/nasd/apps/mine/internal/simd"
)

// column is an item with a bit for each basket that holds it. A node's columns
// are its excluded items, then its tail from the rarest up.
//
// The column of an excluded item is borrowed from further up, and is only ever
// looked at through a column of the tail.
type column struct {
	bits        []uint64
	item, count uint32
}

func (w *walker) walkColumns(columns []column, excluded int) {
	if w.Kind == Maximal && w.leap(columns, excluded) {
		return
	}
	for i := len(columns) - 1; i >= excluded; i-- {
		w.visitColumn(columns, i)
	}
}

// visitColumn visits the child that adds columns[i].
func (w *walker) visitColumn(columns []column, i int) {
	added := &columns[i]
	if w.skips(added.item, int(added.count)) || w.Kind != All && covered(added.bits, columns[:i]) {
		return
	}
	mark, open := w.enter(added.item, int(added.count))
	if open {
		w.expandColumn(added, columns[:i], columns[i+1:])
	}
	w.leave(mark)
}

func (w *walker) expandColumn(added *column, before, after []column) {
	l, least, count, width := w.level(), w.least(), int(added.count), len(added.bits)
	if w.Kind == All {
		before = nil
	}
	l.words, l.columns = sized(l.words, len(after)*width), sized(l.columns, len(before)+len(after))
	words, tail := l.words, l.columns[len(before):len(before)]
	for i := range after {
		switch n := simd.AndCount(words, added.bits, after[i].bits); {
		case n == count:
			w.perfect = append(w.perfect, after[i].item)
		case n >= least:
			tail = append(tail, column{words[:width], after[i].item, uint32(n)})
			words = words[width:]
		}
	}
	if w.hopeless(len(tail)) {
		return
	}
	w.emit(count, len(tail) > 0 || w.Kind == Maximal && anyFrequent(added.bits, before, least))
	if len(tail) == 0 {
		return
	}
	sortColumns(tail)
	// Dropping the excluded items that have become rare pays only with several children.
	first := len(before)
	for i := len(before) - 1; i >= 0; i-- {
		if len(tail) < 4 || simd.Count(added.bits, before[i].bits) >= least {
			first--
			l.columns[first] = before[i]
		}
	}
	columns, excluded := l.columns[first:len(before)+len(tail)], len(before)-first
	switch {
	case len(tail) < 4:
		w.walkColumns(columns, excluded)
	case count <= 64:
		w.walkTiny(l.narrowToTiny(columns, added.bits), excluded)
	case count <= 16*width && 4*count < len(tail)*width:
		w.walkColumns(l.narrowColumns(columns, added.bits), excluded)
	default:
		w.walkColumns(columns, excluded)
	}
}

func sortColumns(columns []column) {
	if len(columns) > 16 {
		slices.SortStableFunc(columns, func(a, b column) int { return int(a.count) - int(b.count) })
		return
	}
	for i := 1; i < len(columns); i++ {
		for j := i; j > 0 && columns[j].count < columns[j-1].count; j-- {
			columns[j], columns[j-1] = columns[j-1], columns[j]
		}
	}
}

// covered reports whether one of the columns has all of the baskets, which are
// not none.
func covered(baskets []uint64, columns []column) bool {
	first := 0
	for baskets[first] == 0 {
		first++
	}
	baskets = baskets[first:]
next:
	for i := len(columns) - 1; i >= 0; i-- {
		other := columns[i].bits[first:][:len(baskets)]
		for j, word := range baskets {
			if word&^other[j] != 0 {
				continue next
			}
		}
		return true
	}
	return false
}

func anyFrequent(baskets []uint64, columns []column, least int) bool {
	for i := len(columns) - 1; i >= 0; i-- {
		if simd.Count(baskets, columns[i].bits) >= least {
			return true
		}
	}
	return false
}

// leap tries the whole tail at once. If that set is frequent, no other below the
// node can be maximal, and leap has dealt with the node.
func (w *walker) leap(columns []column, excluded int) bool {
	tail := columns[excluded:]
	w.path = append(w.path, 0) // the children's buffers are free
	l, least := w.level(), w.least()
	w.path = w.path[:len(w.path)-1]
	l.words = append(l.words[:0], tail[0].bits...)
	count := int(tail[0].count)
	for _, c := range tail[1:] {
		if count = simd.AndCount(l.words, l.words, c.bits); count < least {
			return false
		}
	}
	mark := len(w.perfect)
	for _, c := range tail {
		w.perfect = append(w.perfect, c.item)
	}
	w.emit(count, anyFrequent(l.words, columns[:excluded], least))
	w.perfect = w.perfect[:mark]
	return true
}

// list notes the places of the bits in baskets.
func (l *level) list(baskets []uint64) []uint32 {
	l.places = l.places[:0]
	for i, word := range baskets {
		for ; word != 0; word &= word - 1 {
			l.places = append(l.places, uint32(64*i+bits.TrailingZeros64(word)))
		}
	}
	return l.places
}

// pick packs the bits at up to 64 places into a word.
func pick(words []uint64, places []uint32) (word uint64) {
	for _, place := range places {
		word = word<<1 | words[place/64]>>(place%64)&1
	}
	return word
}

// narrowColumns cuts the columns down to the given baskets.
func (l *level) narrowColumns(columns []column, baskets []uint64) []column {
	places := l.list(baskets)
	width := simd.Words(len(places))
	l.narrow = sized(l.narrow, len(columns)*width)
	clear(l.narrow)
	for i := range columns {
		narrow := l.narrow[i*width:][:width]
		for at := 0; at < len(places); at += 64 {
			narrow[at/64] = pick(columns[i].bits, places[at:min(at+64, len(places))])
		}
		columns[i].bits = narrow
	}
	return columns
}

func (l *level) narrowToTiny(columns []column, baskets []uint64) []tinyColumn {
	places := l.list(baskets)
	l.tiny = l.tiny[:0]
	for _, c := range columns {
		l.tiny = append(l.tiny, tinyColumn{pick(c.bits, places), c.item, c.count})
	}
	return l.tiny
}
