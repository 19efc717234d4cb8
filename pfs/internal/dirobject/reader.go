package dirobject

import (
	"context"
	"sort"
	"sync/atomic"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/stride"
)

// Reader reads an object a block at a time. It is safe for concurrent use.
type Reader struct {
	object drive.Object
	id     ID
	size   int64
	latest atomic.Pointer[span] // lets a listing go on without a search
}

// span is the names that one block answers for: those after low, up to high.
type span struct {
	block     int
	low, high string
}

// NewReader returns a Reader for an object of the given size. It does no I/O.
func NewReader(object drive.Object, id ID, size int64) *Reader {
	return &Reader{object: object, id: id, size: size}
}

// After returns the next entries whose names follow the given one, and whether
// there are more. It returns some unless there are no more.
func (r *Reader) After(ctx context.Context, name string) (entries []Entry, more bool, err error) {
	last := int((r.size - 1) / blockSize)
	// The block sought is the first with a name above this one, or else the last.
	low, high := 0, last
	switch s := r.latest.Load(); {
	case name == "":
		high = 0
	case s != nil && name == s.high:
		low = min(s.block+1, last)
		high = low
	case s != nil && s.low <= name && name < s.high:
		low, high = s.block, s.block
	}
	for {
		middle := (low + high) / 2
		if entries, err = r.block(ctx, middle); err != nil {
			return nil, false, err
		}
		skip := sort.Search(len(entries), func(i int) bool { return entries[i].Name > name })
		switch {
		case skip == len(entries) && middle < high:
			low = middle + 1
		case skip == 0 && middle > low:
			high = middle
		case skip == len(entries) && middle < last:
			return nil, false, errs.New(errs.Corrupt, "the object of directory %d is out of order", r.id.Dir)
		default:
			if skip < len(entries) {
				r.latest.Store(&span{middle, name, entries[len(entries)-1].Name})
			}
			return entries[skip:], middle < last, nil
		}
	}
}

func (r *Reader) block(ctx context.Context, number int) ([]Entry, error) {
	start := int64(number) * blockSize
	block := make([]byte, max(0, min(blockSize, r.size-start)))
	if _, err := r.object.Read(ctx, stride.Span(start, int64(len(block))), block); err != nil {
		return nil, err
	}
	return parseBlock(block, r.id, number)
}
