package extent

import (
	"slices"
	"sort"
)

// Span is the interval [Start, End).
type Span struct{ Start, End int64 }

// Spans is a set of intervals, which ascend and do not touch.
type Spans []Span

// meeting returns the indexes [first, last) of those that overlap a span.
func (s Spans) meeting(x Span) (first, last int) {
	first = sort.Search(len(s), func(i int) bool { return s[i].End > x.Start })
	return first, sort.Search(len(s), func(i int) bool { return s[i].Start >= x.End })
}

// Meets reports whether any of x, which is not empty, is in the set.
func (s Spans) Meets(x Span) bool {
	first, last := s.meeting(x)
	return first < last
}

// Covers reports whether all of x, which is not empty, is in the set.
func (s Spans) Covers(x Span) bool {
	first, last := s.meeting(x)
	return first < last && s[first].Start <= x.Start && x.End <= s[first].End
}

// Add puts x in the set.
func (s *Spans) Add(x Span) {
	if x.Start >= x.End {
		return
	}
	first, last := s.meeting(Span{x.Start - 1, x.End + 1})
	if first < last {
		x = Span{min(x.Start, (*s)[first].Start), max(x.End, (*s)[last-1].End)}
	}
	*s = slices.Replace(*s, first, last, x)
}

// Minus returns what is in s and not in other.
func (s Spans) Minus(other Spans) (rest Spans) {
	for _, x := range s {
		first, last := other.meeting(x)
		for _, cut := range other[first:last] {
			rest.Add(Span{x.Start, cut.Start})
			x.Start = cut.End
		}
		rest.Add(x)
	}
	return rest
}
