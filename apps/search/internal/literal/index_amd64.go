//go:build !purego

package literal

import (
	"bytes"
	"math/bits"

	"golang.org/x/sys/cpu"
)

const blockSize = 64

// Index is bytes.Index for a string of 1 to MaxLength bytes.
func Index(text, s []byte) int {
	at, middle, last := 0, len(s)/2, len(s)-1
	for cpu.X86.HasAVX2 && last > 0 && len(text)-at-last >= blockSize {
		blocks := (len(text) - at - last) / blockSize
		passed, places := findAVX2(&text[at], blocks, &s[0], middle, last)
		for at += passed; places != 0; places &= places - 1 {
			if place := at + bits.TrailingZeros64(places); bytes.HasPrefix(text[place:], s) {
				return place
			}
		}
		at += blockSize
	}
	if i := bytes.Index(text[at:], s); i >= 0 {
		return at + i
	}
	return -1
}
