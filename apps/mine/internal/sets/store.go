package sets

import (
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
