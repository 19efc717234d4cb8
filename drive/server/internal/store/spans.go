package store

import (
	"cmp"
	"slices"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/stride"
)

// A span is the bytes in [start, end).
type span struct{ start, end int64 }

func (s span) size() int64 { return s.end - s.start }

func spanOf(offset, size int64) (span, error) {
	if offset < 0 || size < 0 || size > stride.MaxOffset-offset {
		return span{}, errs.New(errs.Invalid, "%d bytes at offset %d is negative or too large", size, offset)
	}
	return span{offset, offset + size}, nil
}

func totalSize(spans []span) (total int64) {
	for _, s := range spans {
		total += s.size()
	}
	return total
}

// extend adds a span to a list, joining it to the last if the two touch.
func extend(spans []span, s span) []span {
	if n := len(spans); n > 0 && spans[n-1].end == s.start {
		spans[n-1].end = s.end
		return spans
	}
	return append(spans, s)
}

// union sorts spans, and joins those that overlap or touch, in place.
func union(spans []span) []span {
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	joined := spans[:0]
	for _, s := range spans {
		if n := len(joined); n > 0 && s.start <= joined[n-1].end {
			joined[n-1].end = max(joined[n-1].end, s.end)
		} else {
			joined = append(joined, s)
		}
	}
	return joined
}

// gaps returns what a union leaves out of [0, end).
func gaps(spans []span, end int64) (between []span) {
	var at int64
	for _, s := range append(slices.Clip(spans), span{end, end}) {
		if next := min(s.start, end); next > at {
			between = append(between, span{at, next})
		}
		at = s.end
	}
	return between
}

// A cursor hands out several buffers as one run of bytes.
type cursor struct {
	head []byte
	rest [][]byte
}

// next returns between 1 and n bytes, of which there must be that many left.
func (c *cursor) next(n int64) []byte {
	for len(c.head) == 0 {
		c.head, c.rest = c.rest[0], c.rest[1:]
	}
	taken := c.head[:min(n, int64(len(c.head)))]
	c.head = c.head[len(taken):]
	return taken
}
