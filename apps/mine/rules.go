package mine

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/apps/mine/internal/rules"
	"github.com/nasd/nasd/apps/mine/internal/search"
	"github.com/nasd/nasd/apps/mine/internal/sets"
)

// ruleBytes is about what a rule takes while it is held, without its items.
const ruleBytes = 256

func (j *job) mineRules(ctx context.Context, goal search.Goal, d *delivery) error {
	var found []rules.Rule
	var err error
	switch {
	case j.options.Top > 0:
		if found, err = j.topRules(ctx, goal); len(found) > 0 {
			j.summary.MinCount = found[len(found)-1].Both
		}
	case j.out.Sort:
		found, err = j.sortedRules(ctx, goal)
	default:
		return j.derive(ctx, goal, j.summary.MinCount, j.ruleBudget(), func() func(rules.Rule) error { return d.newPort().rule })
	}
	port := d.newPort()
	for i := 0; i < len(found) && err == nil; i++ {
		err = port.rule(found[i])
	}
	return err
}

func (j *job) ruleBudget() *sets.Budget {
	what := "the frequent sets that rules are made from"
	if j.out.Sort || j.options.Top > 0 {
		what = "the rules to sort, and their frequent sets,"
	}
	return sets.NewBudget(j.memory.forResults(), what)
}

// derive streams the rules of the sets that count least or more, on rank 0. The
// sets are held in memory, because a rule needs the counts of both its sides.
// newUse is called for each goroutine.
func (j *job) derive(ctx context.Context, goal search.Goal, least int64, memory *sets.Budget, newUse func() func(rules.Rule) error) error {
	found, err := j.collect(ctx, search.Goal{Sizes: sets.Sizes{Min: 1, Max: goal.Sizes.Max}}, least, memory)
	if err != nil || !j.leads() {
		return err
	}
	o, index := &j.options, sets.NewIndex(found)
	filter := rules.Filter{
		MinSize: goal.Sizes.Min, MaxConsequent: o.MaxConsequent, Required: goal.Required,
		Left: j.items.among(o.Antecedent), Right: j.items.among(o.Consequent),
		MinConfidence: o.MinConfidence, MinLift: o.MinLift, MaxPValue: o.MaxPValue, NonRedundant: o.NonRedundant,
	}
	const run = 64
	var next atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	for range j.memory.workers {
		deriver := &rules.Deriver{Filter: filter, Index: index, Baskets: j.summary.Baskets, Use: newUse()}
		group.Go(func() error {
			for ctx.Err() == nil {
				first := int(next.Add(run) - run)
				if first >= len(found) {
					break
				}
				for _, set := range found[first:min(first+run, len(found))] {
					if err := deriver.Derive(set); err != nil {
						return err
					}
				}
			}
			return ctx.Err()
		})
	}
	return group.Wait()
}

func cloneRule(r rules.Rule) rules.Rule {
	items, n := slices.Concat(r.Antecedent, r.Consequent), len(r.Antecedent)
	r.Antecedent, r.Consequent = items[:n], items[n:]
	return r
}

func spendOnRule(memory *sets.Budget, r rules.Rule) error {
	return memory.Spend(ruleBytes + 4*(len(r.Antecedent)+len(r.Consequent)))
}

func (j *job) sortedRules(ctx context.Context, goal search.Goal) ([]rules.Rule, error) {
	memory := j.ruleBudget()
	var mu sync.Mutex
	var found []rules.Rule
	keep := func(r rules.Rule) error {
		r = cloneRule(r)
		mu.Lock()
		defer mu.Unlock()
		found = append(found, r)
		return spendOnRule(memory, r)
	}
	if err := j.derive(ctx, goal, j.summary.MinCount, memory, func() func(rules.Rule) error { return keep }); err != nil {
		return nil, err
	}
	slices.SortFunc(found, rules.ByConfidence)
	return found, nil
}

// topRules takes the threshold that ever more of the top sets reach, until the
// sets at that threshold give enough rules.
func (j *job) topRules(ctx context.Context, goal search.Goal) ([]rules.Rule, error) {
	goal.Sizes.Min = max(goal.Sizes.Min, 2)
	for k := j.options.Top; ; k *= 4 {
		top, err := j.topSets(ctx, goal, k)
		if err != nil {
			return nil, err
		}
		least := j.summary.Baskets + 1
		if len(top) > 0 {
			least = top[len(top)-1].Count
		}
		if least, err = j.agree(ctx, least); err != nil {
			return nil, err
		}
		found, err := j.bestRules(ctx, goal, least)
		if err != nil {
			return nil, err
		}
		again := int64(1)
		if len(found) == j.options.Top || len(top) < k {
			again = 0
		}
		if again, err = j.agree(ctx, again); err != nil || again == 0 {
			return found, err
		}
	}
}

func (j *job) bestRules(ctx context.Context, goal search.Goal, least int64) ([]rules.Rule, error) {
	memory, best := j.ruleBudget(), sets.NewBest(j.options.Top, rules.ByCount)
	var mu sync.Mutex
	offer := func(r rules.Rule) (err error) {
		mu.Lock()
		defer mu.Unlock()
		if _, full := best.Worst(); !full {
			err = spendOnRule(memory, r)
		}
		best.Offer(r, cloneRule)
		return err
	}
	err := j.derive(ctx, goal, least, memory, func() func(rules.Rule) error { return offer })
	return best.Sorted(), err
}
