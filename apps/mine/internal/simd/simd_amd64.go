//go:build !purego

package simd

import "golang.org/x/sys/cpu"

func accelerated() bool { return cpu.X86.HasAVX2 && cpu.X86.HasBMI1 && cpu.X86.HasPOPCNT }

// And stores a AND b in dst. The length of a rules, here and below.
func And(dst, a, b []uint64) {
	if !cpu.X86.HasAVX2 {
		andPortable(dst, a, b)
		return
	}
	_, _ = dst[len(a)-1], b[len(a)-1]
	andAVX2(&dst[0], &a[0], &b[0], len(a))
}

// AndCount stores a AND b in dst, and returns how many bits it has.
func AndCount(dst, a, b []uint64) int {
	if !cpu.X86.HasAVX2 {
		return andCountPortable(dst, a, b)
	}
	_, _ = dst[len(a)-1], b[len(a)-1]
	return andCountAVX2(&dst[0], &a[0], &b[0], len(a))
}

// Count returns how many bits a AND b has.
func Count(a, b []uint64) int {
	if !cpu.X86.HasAVX2 {
		return countPortable(a, b)
	}
	_ = b[len(a)-1]
	return countAVX2(&a[0], &b[0], len(a))
}

// Codes returns a code for each run of digits in text, and a 0 for each CR and
// each LF and for the end of the text. A code reads digits in bijective base
// ten, with '0' worth 1 and '9' worth 10, so 007 and 7 differ. The codes are
// valid until the next call.
//
// It declines text that is too long or has bytes other than digits, spaces, tabs
// and line ends, and all text if the processor lacks the instructions.
func (t *Tokenizer) Codes(text []byte) (codes []uint32, largest uint32, ok bool) {
	if !accelerated() || len(text) > MaxText {
		return nil, 0, false
	}
	const spaces = "                                                                "
	padded := append(append(append(t.text[:64], text...), '\n'), spaces...)
	n, valid := findTokensAVX2(&padded[64], len(text)/64+1, &t.words[0])
	if !valid {
		return nil, 0, false
	}
	clear(t.words[n : n+8])
	largest = convertTokensAVX2(&t.words[0], (n+7)/8, &t.codes[0])
	return t.codes[:n], largest, true
}
