package group

import (
	"cmp"
	"math"
	"slices"
)

// span is the columns [start, end): the same offsets in each unit of a stripe.
type span struct{ start, end int64 }

// noSpan is what widening starts from.
func noSpan() span { return span{math.MaxInt64, 0} }

func (s span) size() int64 { return max(0, s.end-s.start) }

func (s span) widen(t span) span {
	switch {
	case t.size() == 0:
		return s
	case s.size() == 0:
		return t
	}
	return span{min(s.start, t.start), max(s.end, t.end)}
}

// merge sorts spans, and joins those that are at most gap apart.
func merge(spans []span, gap int64) []span {
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	merged := spans[:0]
	for _, s := range spans {
		if last := len(merged) - 1; last >= 0 && s.start <= merged[last].end+gap {
			merged[last].end = max(merged[last].end, s.end)
		} else {
			merged = append(merged, s)
		}
	}
	return merged
}

// without trims from both ends of s what the merged spans cover.
func (s span) without(covered []span) span {
	for _, c := range covered {
		if c.start <= s.start && s.start < c.end {
			s.start = c.end
		}
		if c.start < s.end && s.end <= c.end {
			s.end = c.start
		}
	}
	return s
}
