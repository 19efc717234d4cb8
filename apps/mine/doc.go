// Package mine finds frequent itemsets and association rules in baskets, exactly.
//
// A basket is a set of named items. An itemset's count is the number of baskets
// that hold all its items, and it is frequent if that reaches a threshold. [Run]
// reads a local file or a file in the cluster, and streams the results to a
// writer or to a function of yours:
//
//	options := mine.Options{MinSupport: big.NewRat(1, 100)}
//	summary, err := mine.Run(ctx, nil, mine.Input{Path: "retail.dat"}, options, mine.Output{Writer: os.Stdout})
//
// Given a [jobs.Comm], the ranks share the work and rank 0 gets the results. With
// [Options.Placement] the counting runs inside the drives instead, and only
// requests and counts cross the network.
//
// [Generate] makes synthetic baskets.
package mine
