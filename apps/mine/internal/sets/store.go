package sets

import (
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/size"
)

// Budget is the memory left for results that have to be kept.
type Budget struct {
	what  string
	total int64
	spent atomic.Int64
}

// NewBudget returns a budget of total bytes. what names the results in its error.
func NewBudget(total int64, what string) *Budget { return &Budget{what: what, total: total} }

// Spend takes n bytes, or fails if they are not there.
func (b *Budget) Spend(n int) error {
	if b.spent.Add(int64(n)) > b.total {
		return errs.New(errs.Limit, "%s need more than the %s of memory left for them; raise the threshold or --memory, or set --max-size",
			b.what, size.Format(b.total))
	}
	return nil
}

// Store keeps one goroutine's sets.
type Store struct {
	Budget *Budget
	Sets   []Set
	free   []uint32
}

// setBytes allows for a Set, its copy when stores are joined, and its place in an Index.
const setBytes = 96

// Add keeps a copy of set.
func (s *Store) Add(set Set) error {
	const batch = 256
	if len(s.Sets)%batch == 0 {
		if err := s.Budget.Spend(batch * setBytes); err != nil {
			return err
		}
	}
	items, err := s.Clone(set.Items)
	s.Sets = append(s.Sets, Set{items, set.Count})
	return err
}

// Clone returns a copy of items that is charged to the budget.
func (s *Store) Clone(items []uint32) ([]uint32, error) {
	if len(items) > len(s.free) {
		n := max(len(items), 4096)
		if err := s.Budget.Spend(4 * n); err != nil {
			return nil, err
		}
		s.free = make([]uint32, n)
	}
	n := copy(s.free, items)
	clone := s.free[:n:n]
	s.free = s.free[n:]
	return clone, nil
}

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
