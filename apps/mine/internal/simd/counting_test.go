package simd

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestCountingMatchesModel(t *testing.T) {
	random, table := rand.New(rand.NewPCG(11, 12)), []uint32{0, 9, Dropped, 1<<31 - 1, Dropped}
	for n := range 300 {
		var entries, recoded []uint32
		var shape Shape
		counts, previous := make([]int64, len(table)), uint32(0)
		for range n % 100 {
			entry := random.Uint32N(uint32(len(table)))
			if entries = append(entries, entry); table[entry] != Dropped {
				recoded = append(recoded, table[entry])
			}
			switch counts[entry]++; {
			case entry == 0 && previous == 0:
				shape.Empty++
			case entry != 0 && entry <= previous:
				shape.Unordered++
			}
			shape.Ends, previous = int(counts[0]), entry
		}
		gotCounts, dst := make([]int64, len(table)), make([]uint32, len(entries))
		Histogram(gotCounts, entries)
		if dst = dst[:Recode(dst, table, entries)]; Survey(entries) != shape || !slices.Equal(gotCounts, counts) || !slices.Equal(dst, recoded) {
			t.Fatalf("%v: got %+v, %v and %v; want %+v, %v and %v", entries, Survey(entries), gotCounts, dst, shape, counts, recoded)
		}
	}
}

func TestAnEntryOutOfRangePanics(t *testing.T) {
	entries := make([]uint32, 16)
	entries[13] = 4
	for name, use := range map[string]func(){
		"Histogram": func() { Histogram(make([]int64, 4), entries) },
		"Recode":    func() { Recode(make([]uint32, 16), make([]uint32, 4), entries) },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("it did not")
				}
			}()
			use()
		})
	}
}
