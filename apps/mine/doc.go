// Package mine finds frequent itemsets and association rules in baskets.
package mine
