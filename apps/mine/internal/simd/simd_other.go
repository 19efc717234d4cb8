//go:build !amd64 || purego

package simd

func accelerated() bool { return false }

// And stores a AND b in dst. The length of a rules, here and below.
func And(dst, a, b []uint64) { andPortable(dst, a, b) }

// AndCount stores a AND b in dst, and returns how many bits it has.
func AndCount(dst, a, b []uint64) int { return andCountPortable(dst, a, b) }

// Count returns how many bits a AND b has.
func Count(a, b []uint64) int { return countPortable(a, b) }

// Codes declines all text, which leaves it to the caller's own parser.
func (t *Tokenizer) Codes([]byte) (codes []uint32, largest uint32, ok bool) { return nil, 0, false }
