package sets

import (
	"math/bits"
	"slices"
)

// Index finds the count of a set. It is safe for concurrent use.
type Index struct {
	sets    []Set
	buckets []uint64 // 24 bits of the hash, above one more than the set's index
}

const indexBits = 40

// NewIndex indexes sets, and keeps them.
func NewIndex(sets []Set) *Index {
	x := &Index{sets, make([]uint64, 1<<bits.Len(uint(len(sets)*3/2)))}
	mask := uint64(len(x.buckets) - 1)
	for i, set := range sets {
		h := hash(set.Items)
		at := h & mask
		for x.buckets[at] != 0 {
			at = (at + 1) & mask
		}
		x.buckets[at] = h>>indexBits<<indexBits | uint64(i+1)
	}
	return x
}

func hash(items []uint32) (h uint64) {
	for _, item := range items {
		high, low := bits.Mul64(h^uint64(item), 0x9e3779b97f4a7c15)
		h = high ^ low
	}
	return h ^ h>>29
}

// Count returns the count of the set with those items, or 0 if there is none.
func (x *Index) Count(items []uint32) int64 {
	h, mask := hash(items), uint64(len(x.buckets)-1)
	for at := h & mask; x.buckets[at] != 0; at = (at + 1) & mask {
		if bucket := x.buckets[at]; (bucket^h)>>indexBits == 0 {
			if set := &x.sets[bucket&(1<<indexBits-1)-1]; slices.Equal(set.Items, items) {
				return set.Count
			}
		}
	}
	return 0
}
