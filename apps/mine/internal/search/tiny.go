package search

import "math/bits"

// tinyColumn is a column of a node that has 64 baskets or fewer. At low
// thresholds nearly all nodes do.
type tinyColumn struct {
	bits        uint64
	item, count uint32
}

func (w *walker) walkTiny(columns []tinyColumn, excluded int) {
	if w.Kind == Maximal && w.leapTiny(columns, excluded) {
		return
	}
	for i := len(columns) - 1; i >= excluded; i-- {
		added := columns[i]
		if w.skips(added.item, int(added.count)) {
			continue
		}
		mark, open := w.enter(added.item, int(added.count))
		if open {
			w.expandTiny(added, columns[:i], columns[i+1:])
		}
		w.leave(mark)
	}
}

func (w *walker) expandTiny(added tinyColumn, before, after []tinyColumn) {
	l, least := w.level(), w.least()
	l.tiny = sized(l.tiny, len(before)+len(after))
	next, n := l.tiny, 0
	if w.Kind != All {
		for _, c := range before {
			both := added.bits & c.bits
			if both == added.bits {
				return
			}
			count := bits.OnesCount64(both)
			next[n] = tinyColumn{both, c.item, uint32(count)}
			n += int(uint(least-1-count) >> (bits.UintSize - 1))
		}
	}
	excluded := n
	for _, c := range after {
		both := added.bits & c.bits
		if both == added.bits {
			w.perfect = append(w.perfect, c.item)
			continue
		}
		count := bits.OnesCount64(both)
		next[n] = tinyColumn{both, c.item, uint32(count)}
		n += int(uint(least-1-count) >> (bits.UintSize - 1))
	}
	if w.hopeless(n - excluded) {
		return
	}
	w.emit(int(added.count), n > 0)
	if n > excluded {
		sortTiny(next[excluded:n])
		w.walkTiny(next[:n], excluded)
	}
}

// sortTiny is an insertion sort, as the columns are nearly in order already.
func sortTiny(columns []tinyColumn) {
	for i := 1; i < len(columns); i++ {
		c, j := columns[i], i
		for ; j > 0 && c.count < columns[j-1].count; j-- {
			columns[j] = columns[j-1]
		}
		columns[j] = c
	}
}

// leapTiny is leap for tiny columns.
func (w *walker) leapTiny(columns []tinyColumn, excluded int) bool {
	all, least := ^uint64(0), w.least()
	for _, c := range columns[excluded:] {
		all &= c.bits
	}
	if bits.OnesCount64(all) < least {
		return false
	}
	for _, c := range columns[:excluded] {
		if bits.OnesCount64(all&c.bits) >= least {
			return true
		}
	}
	mark := len(w.perfect)
	for _, c := range columns[excluded:] {
		w.perfect = append(w.perfect, c.item)
	}
	w.emit(bits.OnesCount64(all), false)
	w.perfect = w.perfect[:mark]
	return true
}
