package mine

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/nasd/nasd/apps/mine/internal/search"
	"github.com/nasd/nasd/apps/mine/internal/sets"
)

func (j *job) mineSets(ctx context.Context, goal search.Goal, d *delivery) error {
	var found []sets.Set
	var err error
	switch {
	case j.options.Top > 0:
		if found, err = j.topSets(ctx, goal, j.options.Top); len(found) > 0 {
			j.summary.MinCount = found[len(found)-1].Count
		}
	case j.out.Sort:
		found, err = j.collect(ctx, goal, j.summary.MinCount, sets.NewBudget(j.memory.forResults(), "the sets to sort"))
		slices.SortFunc(found, sets.Compare)
	default:
		return j.search(ctx, goal, j.summary.MinCount, func() sets.Sink { return d.newPort() })
	}
	port := d.newPort()
	for i := 0; i < len(found) && err == nil; i++ {
		err = port.Take(found[i].Items, nil, found[i].Count)
	}
	return err
}

// collect returns all the sets of a search, on rank 0.
func (j *job) collect(ctx context.Context, goal search.Goal, least int64, memory *sets.Budget) ([]sets.Set, error) {
	var stores []*sets.Store
	err := j.search(ctx, goal, least, func() sets.Sink {
		store := &sets.Store{Budget: memory}
		stores = append(stores, store)
		return &sets.Each{Sizes: goal.Sizes, Use: func(set sets.Set) error {
			if len(store.Sets)%4096 == 0 && ctx.Err() != nil {
				return ctx.Err()
			}
			return store.Add(set)
		}}
	})
	if err != nil {
		return nil, err
	}
	var lists [][]sets.Set
	for _, store := range stores {
		lists = append(lists, store.Sets)
	}
	return slices.Concat(lists...), nil
}

// topSets returns the first k sets in order, on rank 0. It searches at falling
// thresholds until one gives k sets. Within a search the threshold rises as soon
// as k are known.
func (j *job) topSets(ctx context.Context, goal search.Goal, k int) ([]sets.Set, error) {
	goal.Rising, goal.Least = true, new(atomic.Int64)
	for least := j.firstGuess(k); ; {
		top := &topSets{ctx: ctx, best: sets.NewBest(k, sets.Compare), least: goal.Least}
		top.memory = sets.NewBudget(j.memory.forResults(), "the sets of --top")
		err := j.search(ctx, goal, least, func() sets.Sink { return &sets.Each{Sizes: goal.Sizes, Use: top.offer, Skip: top.skip} })
		if err != nil {
			return nil, err
		}
		next := (least + 2) / 3
		if _, full := top.best.Worst(); full || least == 1 {
			next = 0
		}
		if least, err = j.agree(ctx, next); err != nil || least == 0 {
			return top.best.Sorted(), err
		}
	}
}

// firstGuess returns the count of the k-th item, which k sets reach unless
// constraints leave some out. If there are fewer items it takes the middle one.
func (j *job) firstGuess(k int) int64 {
	counts := slices.Sorted(slices.Values(j.items.counts))
	if k >= len(counts) {
		k = (len(counts) + 1) / 2
	}
	return max(counts[len(counts)-k], 1)
}

// topSets gathers the best sets of all goroutines.
type topSets struct {
	ctx    context.Context
	least  *atomic.Int64
	memory *sets.Budget

	mu   sync.Mutex
	best *sets.Best[sets.Set]
}

func (t *topSets) skip(count int64, size int) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	worst, full := t.best.Worst()
	return count < t.least.Load() || full && count == worst.Count && size > len(worst.Items)
}

func (t *topSets) offer(set sets.Set) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, full := t.best.Worst(); !full {
		if err := t.memory.Spend(128 + 8*len(set.Items)); err != nil {
			return err
		}
	}
	t.best.Offer(set, func(s sets.Set) sets.Set { return sets.Set{Items: slices.Clone(s.Items), Count: s.Count} })
	// A search that is being stopped has set a higher threshold, which must stay.
	if worst, full := t.best.Worst(); full {
		if least := t.least.Load(); least < worst.Count {
			t.least.CompareAndSwap(least, worst.Count)
		}
	}
	return t.ctx.Err()
}
