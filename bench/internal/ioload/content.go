package ioload

import (
	"encoding/binary"

	"github.com/nasd/nasd/internal/errs"
)

// A file's contents are 8-byte words, each a function of the file's key and its own
// place. So a byte that is lost, stale, or from another place or file shows.

// wordStep is odd, so no word repeats within a file.
const wordStep = 0x9e3779b97f4a7c15

func byteAt(key uint64, offset int64) byte {
	return byte((key + uint64(offset/8)*wordStep) >> (offset % 8 * 8))
}

// fill gives b the contents at offset.
func fill(b []byte, key uint64, offset int64) {
	for len(b) > 0 {
		if offset%8 != 0 || len(b) < 8 {
			b[0], b, offset = byteAt(key, offset), b[1:], offset+1
			continue
		}
		word := key + uint64(offset/8)*wordStep
		for offset += int64(len(b) &^ 7); len(b) >= 8; b, word = b[8:], word+wordStep {
			binary.LittleEndian.PutUint64(b, word)
		}
	}
}

// verify names the first byte of b that is not the file's at that place.
func verify(b []byte, name string, offset int64) error {
	key := keyOf(name)
	for len(b) > 0 {
		if offset%8 == 0 {
			for word := key + uint64(offset/8)*wordStep; len(b) >= 8 && binary.LittleEndian.Uint64(b) == word; word += wordStep {
				b, offset = b[8:], offset+8
			}
			if len(b) == 0 {
				break
			}
		}
		if want := byteAt(key, offset); b[0] != want {
			return errs.New(errs.Corrupt, "byte %d of nasd:%s reads as %#02x, and was written as %#02x", offset, name, b[0], want)
		}
		b, offset = b[1:], offset+1
	}
	return nil
}

func verifySize(name string, size, want int64) error {
	if size != want {
		return errs.New(errs.Corrupt, "nasd:%s has %d bytes, and %d were written", name, size, want)
	}
	return nil
}
