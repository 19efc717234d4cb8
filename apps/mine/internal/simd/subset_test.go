package simd

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSubsetsMatchPlainBitmaps(t *testing.T) {
	const bitmaps = 6
	random := rand.New(rand.NewPCG(9, 10))
	var path [5]Subset // used again, so that they hold stale words
	for range 2000 {
		width := Lanes * (1 + random.IntN(MaxSubsetWords/Lanes))
		m := Matrix{make([]uint64, bitmaps*width+1), width}
		for i, oneIn := 0, 1; i < len(m.Words); i++ {
			if i%width == 0 {
				oneIn = 1 << random.IntN(4)
			}
			if random.IntN(oneIn) == 0 {
				m.Words[i] = random.Uint64()
			}
		}
		bitmap := func(i uint32) []uint64 { return m.Words[int(i)*width:][:width] }
		model := slices.Clone(bitmap(0))
		path[0].Set(model)
		for depth := 1; depth < len(path); depth++ {
			s, next := &path[depth], bitmap(random.Uint32N(bitmaps))
			s.Intersect(&path[depth-1], next)
			size, listed := andCountPortable(model, model, next), make([]uint64, width)
			for i := range s.Each {
				listed[i/64] ^= 1 << (i % 64)
			}
			got, want := []uint32{1, 1, 1}, []uint32{1 + uint32(countPortable(model, bitmap(5))), 1, 1 + uint32(countPortable(model, bitmap(2)))}
			s.CountEach(got, []uint32{0, 2}, []uint32{5, 1, 2}, &m)
			if s.Size() != size || !slices.Equal(listed, model) || !slices.Equal(got, want) {
				t.Fatalf("width %d, depth %d: size %d and counts %v, want %d and %v", width, depth, s.Size(), got, size, want)
			}
		}
	}
}
