package rules

import (
	"math"
	"math/big"
	"testing"
)

func exactPValue(t Table) float64 {
	ways := new(big.Int)
	for both := t.Both; both <= min(t.Left, t.Right); both++ {
		ways.Add(ways, new(big.Int).Mul(new(big.Int).Binomial(t.Right, both), new(big.Int).Binomial(t.Baskets-t.Right, t.Left-both)))
	}
	p, _ := new(big.Rat).SetFrac(ways, new(big.Int).Binomial(t.Baskets, t.Left)).Float64()
	return p
}

func TestPValueIsFishers(t *testing.T) {
	tables := []Table{{60, 100, 900, 9835}, {9, 100, 900, 9835}, {2, 100, 900, 9835}, {3, 20, 5e6, 1e8}}
	const n = 12
	for left := int64(1); left <= n; left++ {
		for right := int64(1); right <= n; right++ {
			for both := max(1, left+right-n); both <= min(left, right); both++ {
				tables = append(tables, Table{both, left, right, n})
			}
		}
	}
	for _, table := range tables {
		if got, want := table.PValue(), exactPValue(table); !(math.Abs(got/want-1) < 1e-5) {
			t.Errorf("%+v: got %g, want %g", table, got, want)
		}
	}
}
