package simd

import (
	"encoding/binary"
	"math/bits"
)

// MaxSubsetWords is the longest bitmap that a Subset holds.
const MaxSubsetWords = 252

// fewPlaces are visited in the time that it takes to sift a whole bitmap.
const fewPlaces = 32

// Subset is a bitmap that is narrowed by intersection. Once few of its words have
// a bit, it lists those and looks at no others, nor do the subsets made from it.
//
// The bitmaps that it meets must have a word of spare capacity.
type Subset struct {
	words [256]uint64
	width int
	// places is nil while the subset is dense. It is padded to a multiple of 8
	// with width, where words has a 0.
	places []uint8
	// size is known if the subset has its parent's places, and then its other words
	// mean nothing. Otherwise it is -1.
	size int
	list [256 + 8]uint8
}

// Set makes s a copy of a bitmap.
func (s *Subset) Set(bitmap []uint64) {
	s.width, s.places, s.size = copy(s.words[:MaxSubsetWords], bitmap), nil, -1
}

// Intersect makes s the part of from that is in bitmap. s is valid until from changes.
func (s *Subset) Intersect(from *Subset, bitmap []uint64) {
	s.width = from.width
	// A long list is worth making again, as it is likely to shrink.
	if bitmap = bitmap[:s.width+1]; from.places != nil && len(from.places) <= fewPlaces {
		s.places, s.size = from.places, andAt(&s.words, &from.words, bitmap, from.places)
		return
	}
	n := sift(s.words[:s.width], from.words[:], bitmap, &s.list)
	if s.places, s.size = nil, -1; 2*n <= s.width {
		binary.LittleEndian.PutUint64(s.list[n:], uint64(s.width)*0x0101010101010101)
		s.places, s.words[s.width] = s.list[:max(n+7, 8)&^7], 0
	}
}

// Size returns the number of bits.
func (s *Subset) Size() int {
	switch {
	case s.size >= 0:
		return s.size
	case s.places != nil:
		return andAt(&s.words, &s.words, s.words[:], s.places)
	}
	return Count(s.words[:s.width], s.words[:])
}

// Each yields the index of each bit.
func (s *Subset) Each(yield func(int) bool) {
	n := s.width
	if s.places != nil {
		n = len(s.places)
	}
	for i := range n {
		if s.places != nil {
			i = int(s.places[i])
		}
		for word := s.words[i]; word != 0; word &= word - 1 {
			if !yield(64*i + bits.TrailingZeros64(word)) {
				return
			}
		}
	}
}

// Matrix is bitmaps that start Stride words apart, and one more word.
type Matrix struct {
	Words  []uint64
	Stride int
}

// CountEach adds to cells[i], for each i in wanted, how many bits s shares with
// bitmap columns[i] of m. The caller vouches for all these indexes.
func (s *Subset) CountEach(cells, wanted, columns []uint32, m *Matrix) {
	if s.places != nil {
		s.countEachAt(cells, wanted, columns, m)
		return
	}
	for _, i := range wanted {
		cells[i] += uint32(Count(s.words[:s.width], m.Words[int(columns[i])*m.Stride:]))
	}
}

func siftPortable(dst, a, b []uint64, places *[256 + 8]uint8) (n int) {
	for i := range dst {
		places[n], dst[i] = uint8(i), a[i]&b[i]
		if dst[i] != 0 {
			n++
		}
	}
	return n
}

func andAtPortable(dst, a *[256]uint64, b []uint64, places []uint8) (n int) {
	for _, i := range places {
		dst[i] = a[i] & b[i]
		n += bits.OnesCount64(dst[i])
	}
	return n
}

func (s *Subset) countEachAtPortable(cells, wanted, columns []uint32, m *Matrix) {
	for _, i := range wanted {
		bitmap, n := m.Words[int(columns[i])*m.Stride:], 0
		for _, place := range s.places {
			n += bits.OnesCount64(s.words[place] & bitmap[place])
		}
		cells[i] += uint32(n)
	}
}
