// Package listtest has what the tests of sio share: random lists, and the plain
// byte slice that their results are compared with.
package listtest

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/nasd/nasd/internal/stride"
)

// Random returns up to six ranges within [0, room): empty, single, touching,
// apart, overlapping and repeated, forwards and backwards.
func Random(rng *rand.Rand, room int64) []stride.Range {
	list := []stride.Range{}
	for range rng.IntN(7) {
		r := stride.Range{Size: upTo(rng, room/4), Count: upTo(rng, 200)}
		r.Count = min(r.Count, 2*room/max(r.Size, 1))
		list = append(list, place(rng, r, room))
	}
	return list
}

// OfSize returns a random list of exactly total bytes within [0, room).
func OfSize(rng *rand.Rand, total, room int64) []stride.Range {
	list := []stride.Range{}
	for total > 0 {
		r := stride.Range{Size: max(1, upTo(rng, min(total, room)))}
		r.Count = 1 + rng.Int64N(total/r.Size)
		r = place(rng, r, room)
		list, total = append(list, r), total-r.Bytes()
	}
	return list
}

// upTo favours small numbers.
func upTo(rng *rand.Rand, most int64) int64 { return rng.Int64N(max(most>>rng.IntN(12), 2)) }

// place gives r a stride and an offset, and lowers its count until it fits.
func place(rng *rand.Rand, r stride.Range, room int64) stride.Range {
	r.Stride = []int64{0, r.Size, upTo(rng, r.Size), r.Size + upTo(rng, room/8), r.Size + upTo(rng, 64), 2 * r.Size}[rng.IntN(6)]
	if r.Stride > 0 {
		r.Count = min(r.Count, 1+(room-r.Size)/r.Stride)
	}
	span := max(r.Count-1, 0) * r.Stride
	r.Offset = rng.Int64N(room - r.Size - span + 1)
	if rng.IntN(3) == 0 {
		r.Offset, r.Stride = r.Offset+span, -r.Stride
	}
	return r
}

// Offsets returns the offset of every listed byte, in list order.
func Offsets(list []stride.Range) (offsets []int64) {
	for _, r := range list {
		for i := range r.Count {
			for j := range r.Size {
				offsets = append(offsets, r.Offset+i*r.Stride+j)
			}
		}
	}
	return offsets
}

// Size returns the total of a list.
func Size(list []stride.Range) (total int64) {
	for _, r := range list {
		total += r.Bytes()
	}
	return total
}

// Model is a file as a byte slice. A nil memory list is the whole buffer.
type Model []byte

func pair(file []stride.Range, buffer []byte, memory []stride.Range) (inFile, inMemory []int64) {
	if memory == nil {
		memory = stride.Span(0, int64(len(buffer)))
	}
	return Offsets(file), Offsets(memory)
}

// Write copies a byte at a time.
func (m *Model) Write(file []stride.Range, buffer []byte, memory []stride.Range) {
	to, from := pair(file, buffer, memory)
	for i, offset := range to {
		if missing := offset + 1 - int64(len(*m)); missing > 0 {
			*m = append(*m, make([]byte, missing)...)
		}
		(*m)[offset] = buffer[from[i]]
	}
}

// Read copies a byte at a time, and counts those before the end.
func (m Model) Read(file []stride.Range, buffer []byte, memory []stride.Range) (n int64) {
	from, to := pair(file, buffer, memory)
	for i, offset := range from {
		if buffer[to[i]] = 0; offset < int64(len(m)) {
			buffer[to[i]] = m[offset]
			n++
		}
	}
	return n
}

// File is a Model behind the interface of a real file, for tests that watch or
// break its calls.
type File struct {
	// Before, if not nil, is called before each transfer, and may fail it.
	Before func(write bool, list []stride.Range) error

	mu    sync.Mutex
	model Model
}

// Contents returns a copy of the file.
func (f *File) Contents() Model {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.model)
}

func (f *File) before(write bool, list []stride.Range) error {
	if f.Before == nil {
		return nil
	}
	return f.Before(write, list)
}

// ReadList implements direct.File.
func (f *File) ReadList(_ context.Context, list []stride.Range, into ...[]byte) (int64, error) {
	if err := f.before(false, list); err != nil {
		return 0, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	data := make([]byte, Size(list))
	n := f.model.Read(list, data, nil)
	for _, buffer := range into {
		data = data[copy(buffer, data):]
	}
	return n, nil
}

// WriteList implements direct.File.
func (f *File) WriteList(_ context.Context, list []stride.Range, from ...[]byte) error {
	if err := f.before(true, list); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.model.Write(list, slices.Concat(from...), nil)
	return nil
}
