// Package rules derives association rules from frequent itemsets, and measures
// them.
package rules

import (
	"cmp"
	"math/big"
	"math/bits"
	"slices"

	"github.com/nasd/nasd/apps/mine/internal/sets"
)

// Rule says that baskets with the antecedent tend to hold the consequent.
type Rule struct {
	Antecedent, Consequent []uint32 // each in ascending order
	Table
}

// compareRatios compares the ratios a/b and c/d exactly.
func compareRatios(a, b, c, d int64) int {
	leftHigh, leftLow := bits.Mul64(uint64(a), uint64(d))
	rightHigh, rightLow := bits.Mul64(uint64(c), uint64(b))
	return cmp.Or(cmp.Compare(leftHigh, rightHigh), cmp.Compare(leftLow, rightLow))
}

// ByConfidence orders rules by falling confidence, then by falling count, then
// by size, then by their items.
func ByConfidence(a, b Rule) int {
	if order := compareRatios(b.Both, b.Left, a.Both, a.Left); order != 0 {
		return order
	}
	return ByCount(a, b)
}

// ByCount is like ByConfidence with the count first.
func ByCount(a, b Rule) int {
	order := cmp.Or(cmp.Compare(b.Both, a.Both), cmp.Compare(a.Left, b.Left),
		len(a.Antecedent)+len(a.Consequent)-len(b.Antecedent)-len(b.Consequent))
	if order != 0 {
		return order
	}
	return cmp.Or(sets.CompareItems(a.Antecedent, b.Antecedent), slices.Compare(a.Consequent, b.Consequent))
}

// Filter says which rules are wanted. A nil or zero field is no constraint.
type Filter struct {
	MinSize                int // of both sides together
	MaxConsequent          int
	Required               []uint32
	Left, Right            []bool // by item: may it be in the antecedent, the consequent
	MinConfidence, MinLift *big.Rat
	MaxPValue              float64
	// NonRedundant drops a rule if a part of its antecedent predicts the same
	// consequent with at least the same confidence.
	NonRedundant bool
}

// Deriver finds rules for one goroutine.
type Deriver struct {
	Filter
	Index   *sets.Index // has every subset of the sets given to Derive
	Baskets int64
	Use     func(Rule) error // is lent each rule

	set      sets.Set
	chosen   []bool // by position in set: in the consequent
	mostLeft int64  // the largest count of an antecedent that is confident enough
	rule     Rule
	x, y, z  big.Int

	general, joined []uint32
}

// Derive passes on the wanted rules whose two sides together are set.
func (d *Deriver) Derive(set sets.Set) error {
	lacks := func(item uint32) bool { return !slices.Contains(set.Items, item) }
	if len(set.Items) < max(d.MinSize, 2) || slices.ContainsFunc(d.Required, lacks) {
		return nil
	}
	d.set, d.chosen, d.mostLeft = set, d.chosen[:0], d.Baskets
	if c := d.MinConfidence; c != nil && c.Sign() > 0 {
		if d.z.Quo(d.y.Mul(d.x.SetInt64(set.Count), c.Denom()), c.Num()); d.z.IsInt64() {
			d.mostLeft = d.z.Int64()
		}
	}
	size := 0
	for _, item := range set.Items {
		forced := d.Left != nil && !d.Left[item]
		if forced && !d.allowedRight(item) {
			return nil
		}
		if d.chosen = append(d.chosen, forced); forced {
			size++
		}
	}
	return d.grow(0, size)
}

func (d *Deriver) allowedRight(item uint32) bool { return d.Right == nil || d.Right[item] }

// grow judges the chosen consequent, which has size items, and then those that add
// items from position next on. Confidence only falls as the consequent grows.
func (d *Deriver) grow(next, size int) error {
	if size == len(d.set.Items) || d.MaxConsequent > 0 && size > d.MaxConsequent {
		return nil
	}
	if size > 0 {
		if !d.split() {
			return nil
		}
		if d.wanted() {
			if err := d.Use(d.rule); err != nil {
				return err
			}
		}
	}
	for i := next; i < len(d.chosen); i++ {
		if d.chosen[i] || !d.allowedRight(d.set.Items[i]) {
			continue
		}
		d.chosen[i] = true
		err := d.grow(i+1, size+1)
		if d.chosen[i] = false; err != nil {
			return err
		}
	}
	return nil
}

// split sets d.rule, and reports whether it is confident enough.
func (d *Deriver) split() bool {
	r := &d.rule
	r.Antecedent, r.Consequent = r.Antecedent[:0], r.Consequent[:0]
	for i, item := range d.set.Items {
		if d.chosen[i] {
			r.Consequent = append(r.Consequent, item)
		} else {
			r.Antecedent = append(r.Antecedent, item)
		}
	}
	left := d.Index.Count(r.Antecedent)
	if left > d.mostLeft {
		return false
	}
	r.Table = Table{Both: d.set.Count, Left: left, Right: d.Index.Count(r.Consequent), Baskets: d.Baskets}
	return true
}

func (d *Deriver) wanted() bool {
	d.general = d.general[:0]
	return (d.MinLift == nil || d.lifted()) &&
		(d.MaxPValue == 0 || d.rule.PValue() <= d.MaxPValue) &&
		(!d.NonRedundant || !d.redundant(0))
}

// lifted compares the lift exactly.
func (d *Deriver) lifted() bool {
	t := d.rule.Table
	product := func(z *big.Int, a, b int64, c *big.Int) *big.Int {
		return z.Mul(z.Mul(z.SetInt64(a), d.z.SetInt64(b)), c)
	}
	return product(&d.x, t.Both, t.Baskets, d.MinLift.Denom()).Cmp(product(&d.y, t.Left, t.Right, d.MinLift.Num())) >= 0
}

// redundant tries each proper part of the antecedent that adds items from
// position next on to d.general.
func (d *Deriver) redundant(next int) bool {
	r, n := &d.rule, len(d.general)
	for i := next; i < len(r.Antecedent) && n+1 < len(r.Antecedent); i++ {
		d.general = append(d.general[:n], r.Antecedent[i])
		d.joined = append(append(d.joined[:0], d.general...), r.Consequent...)
		slices.Sort(d.joined)
		if compareRatios(d.Index.Count(d.joined), d.Index.Count(d.general), r.Both, r.Left) >= 0 || d.redundant(i+1) {
			return true
		}
	}
	return false
}
