package striping

import (
	"sync"

	"github.com/nasd/nasd/internal/stride"
)

// Share is the part of a transfer that goes to one object.
type Share struct {
	List    []stride.Range
	Buffers [][]byte
	Bytes   int64
}

// Add appends a range and its memory. It lengthens the last range instead
// where the new one continues its pattern, so regular lists stay short.
func (s *Share) Add(r stride.Range, memory []byte) {
	s.Buffers = append(s.Buffers, memory)
	s.Bytes += r.Bytes()
	if len(s.List) == 0 || !extend(&s.List[len(s.List)-1], r) {
		s.List = append(s.List, r)
	}
}

func extend(last *stride.Range, r stride.Range) bool {
	if last.Count == 1 && r.Count == 1 && last.Offset+last.Size == r.Offset {
		last.Size += r.Size
		return true
	}
	step := last.Stride
	if last.Count == 1 {
		step = r.Offset - last.Offset
	}
	if r.Size != last.Size || r.Offset != last.Offset+last.Count*step || r.Count > 1 && r.Stride != step {
		return false
	}
	last.Stride, last.Count = step, last.Count+r.Count
	return true
}

// Before counts the listed bytes that lie before end.
func Before(end int64, list ...stride.Range) (n int64) {
	for _, r := range list {
		if r.Bytes() == 0 {
			continue
		}
		first, last := r.Bounds()
		step := max(r.Stride, -r.Stride)
		switch {
		case last <= end:
			n += r.Bytes()
		case first >= end:
		case step == 0 || r.Count == 1:
			n += (end - first) * r.Count
		default:
			var whole int64
			if first+r.Size <= end {
				whole = (end-first-r.Size)/step + 1
			}
			n += whole * r.Size
			for i := whole; i < r.Count && first+i*step < end; i++ {
				n += end - first - i*step
			}
		}
	}
	return n
}

// Each calls do for all the given indexes at once, and waits for every call.
// It returns the error of the first index that has one.
func Each(indexes []int, do func(i int) error) error {
	switch len(indexes) {
	case 0:
		return nil
	case 1:
		return do(indexes[0])
	}
	failures := make([]error, len(indexes))
	var calls sync.WaitGroup
	for at, i := range indexes[1:] {
		calls.Go(func() { failures[at+1] = do(i) })
	}
	failures[0] = do(indexes[0])
	calls.Wait()
	for _, err := range failures {
		if err != nil {
			return err
		}
	}
	return nil
}

// UpTo returns the indexes from 0 to n-1.
func UpTo(n int) []int {
	indexes := make([]int, n)
	for i := range indexes {
		indexes[i] = i
	}
	return indexes
}
