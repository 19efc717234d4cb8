// Package stride is the arithmetic of strided byte ranges. It does no I/O.
package stride

import (
	"iter"
	"math"

	"github.com/nasd/nasd/internal/errs"
)

// MaxOffset bounds the end of every piece and the total of every list. It
// leaves room to add offsets and sizes without overflow.
const MaxOffset = math.MaxInt64 >> 2

// Range is Count pieces of Size bytes each. The first starts at Offset, and
// each next one Stride bytes after the start of the one before. Stride may be
// zero or negative. A Range whose Size or Count is zero is empty.
type Range struct {
	Offset, Size, Stride, Count int64
}

// Span returns the list of the size bytes at offset.
func Span(offset, size int64) []Range {
	return []Range{{Offset: offset, Size: size, Count: 1}}
}

// Bytes is the total size of the pieces.
func (r Range) Bytes() int64 { return r.Size * r.Count }

// Bounds returns the least interval [start, end) that holds every piece of a
// checked range that is not empty.
func (r Range) Bounds() (start, end int64) {
	last := r.Offset + (r.Count-1)*r.Stride
	return min(r.Offset, last), max(r.Offset, last) + r.Size
}

// Check returns the total size of a list, or an error if any piece lies outside
// [0, MaxOffset]. The other functions take only lists that passed it.
func Check(list []Range) (total int64, err error) {
	for _, r := range list {
		if !r.valid() || r.Bytes() > MaxOffset-total {
			return 0, errs.New(errs.Invalid, "range %+v is negative or too large", r)
		}
		total += r.Bytes()
	}
	return total, nil
}

func (r Range) valid() bool {
	switch {
	case r.Offset < 0 || r.Size < 0 || r.Count < 0 || r.Offset > MaxOffset:
		return false
	case r.Size == 0 || r.Count == 0:
		return true
	case r.Size > MaxOffset/r.Count:
		return false
	case r.Count > 1 && (r.Stride > MaxOffset/(r.Count-1) || r.Stride < -MaxOffset/(r.Count-1)):
		return false
	}
	start, end := r.Bounds()
	return start >= 0 && end <= MaxOffset
}

// Pieces yields the offset and size of each piece in list order. A range whose
// pieces touch end to start comes as one piece.
func Pieces(list []Range) iter.Seq2[int64, int64] {
	return func(yield func(offset, size int64) bool) {
		for _, r := range list {
			if r.Bytes() == 0 {
				continue
			}
			if r.Stride == r.Size {
				r.Size, r.Count = r.Bytes(), 1
			}
			for i := range r.Count {
				if !yield(r.Offset+i*r.Stride, r.Size) {
					return
				}
			}
		}
	}
}

// Bounds returns the least interval [start, end) that holds every piece, and
// zeros for a list of no bytes.
func Bounds(list []Range) (start, end int64) {
	for _, r := range list {
		if r.Bytes() == 0 {
			continue
		}
		first, last := r.Bounds()
		if end == 0 {
			start = first
		}
		start, end = min(start, first), max(end, last)
	}
	return start, end
}

// CheckTransfer is Check for a list that must be as long as its buffers.
func CheckTransfer(list []Range, buffers [][]byte) (total int64, err error) {
	if total, err = Check(list); err != nil {
		return 0, err
	}
	var size int64
	for _, b := range buffers {
		size += int64(len(b))
	}
	if size != total {
		return 0, errs.New(errs.Invalid, "the list names %d bytes and the buffers hold %d", total, size)
	}
	return total, nil
}

// CheckSize returns an error if no object can have this size.
func CheckSize(size int64) error {
	if size < 0 || size > MaxOffset {
		return errs.New(errs.Invalid, "size %d is negative or too large", size)
	}
	return nil
}

// Ascending reports whether each piece starts at or after the end of the one
// before.
func Ascending(list []Range) bool {
	var end int64
	for _, r := range list {
		if r.Bytes() == 0 {
			continue
		}
		if r.Offset < end || r.Count > 1 && r.Stride < r.Size {
			return false
		}
		_, end = r.Bounds()
	}
	return true
}
