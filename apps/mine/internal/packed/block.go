// Package packed reads and writes the packed form of a file of baskets.
//
// A file is a row of blocks of [BlockSize] bytes. Each block of baskets can be
// decoded alone, so ranks and drives share a file out at any block boundary.
// The blocks of the name table come last, and the very last is marked, so a
// file that was cut short is refused. All numbers are little-endian.
//
//	offset  size
//	0       8     magic
//	8       2     version
//	10      1     kind: baskets, names, or the last of the names
//	11      1     baskets: the width of an entry in bits
//	12      4     CRC32C of the block's other bytes
//	16      4     baskets: the number of entries; names: the number of bytes
//	20      6     the number of this block, from 0
//	26      6     names: the number of the first block of names
//	32            payload, then zeros
//
// An entry is an item's number, from 1, or the 0 that ends each basket. Entries
// fill bytes from the lowest bit. The payloads of the name blocks join into one
// run of names in the order of their numbers, each after its length as a uvarint.
package packed

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"

	"github.com/nasd/nasd/internal/errs"
)

// The limits of the format.
const (
	BlockSize = 64 << 10
	MaxItems  = 1<<maxWidth - 1            // distinct names in a file
	MaxBasket = payloadSize*8/maxWidth - 1 // distinct items in a basket
	MaxName   = 1<<16 - 1                  // bytes in a name
)

const (
	magic      = "\x89NASDPK\n"
	version    = 1
	headerSize = 32
	maxWidth   = 24
	// The spare bytes let the decoder load a whole word at any entry.
	payloadSize = BlockSize - headerSize - 8

	kindBaskets   = 1
	kindNames     = 2
	kindLastNames = 3
)

type header struct {
	kind, width       uint8
	length            int
	index, firstNames int64
}

// HasMagic reports whether a file that starts with head is a packed file, of
// any version.
func HasMagic(head []byte) bool { return bytes.HasPrefix(head, []byte(magic)) }

func checksum(block []byte) uint32 {
	table := crc32.MakeTable(crc32.Castagnoli)
	return crc32.Update(crc32.Checksum(block[:12], table), table, block[16:])
}

// seal writes the header of a block whose payload is in place.
func (h header) seal(block []byte) {
	le := binary.LittleEndian
	copy(block, magic)
	le.PutUint16(block[8:], version)
	block[10], block[11] = h.kind, h.width
	le.PutUint32(block[16:], uint32(h.length))
	for i, n := range []int64{h.index, h.firstNames} {
		le.PutUint32(block[20+6*i:], uint32(n))
		le.PutUint16(block[24+6*i:], uint16(n>>32))
	}
	le.PutUint32(block[12:], checksum(block))
}

func corrupt(what string) error {
	return errs.New(errs.Corrupt, "the packed file is damaged (%s); make it again with `nasd convert`", what)
}

func readHeader(block []byte) (header, error) {
	le := binary.LittleEndian
	if len(block) < headerSize || !HasMagic(block) {
		return header{}, corrupt("a block has no header")
	}
	if v := le.Uint16(block[8:]); v != version {
		return header{}, errs.New(errs.Unsupported, "the packed file has version %d, and this nasd reads version %d; use a newer nasd", v, version)
	}
	if len(block) != BlockSize {
		return header{}, corrupt("it is cut short")
	}
	if le.Uint32(block[12:]) != checksum(block) {
		return header{}, corrupt("a block fails its checksum")
	}
	uint48 := func(b []byte) int64 { return int64(le.Uint32(b)) | int64(le.Uint16(b[4:]))<<32 }
	h := header{block[10], block[11], int(le.Uint32(block[16:]) & (1<<31 - 1)), uint48(block[20:]), uint48(block[26:])}
	switch h.kind {
	case kindBaskets:
		if h.width >= 1 && h.width <= maxWidth && h.length <= payloadSize*8/int(h.width) {
			return h, nil
		}
	case kindNames, kindLastNames:
		if h.length <= payloadSize {
			return h, nil
		}
	}
	return header{}, corrupt("a block's header is impossible")
}

// Decode returns the entries of one block, in buffer's memory if that is large
// enough: each basket's item numbers, and a 0 after them. No entry is above
// bound. A block of names has no entries.
func Decode(block []byte, buffer []uint32) (entries []uint32, bound uint32, err error) {
	h, err := readHeader(block)
	if err != nil || h.kind != kindBaskets || h.length == 0 {
		return buffer[:0], 0, err
	}
	entries = slices.Grow(buffer[:0], h.length)[:h.length]
	bound = unpack(entries, block[headerSize:], uint(h.width))
	if entries[h.length-1] != 0 {
		return buffer[:0], 0, corrupt("a basket has no end")
	}
	return entries, bound, nil
}

// unpack fills entries, two to a load, and returns the OR of them all.
func unpack(entries []uint32, payload []byte, width uint) (all uint32) {
	mask, bit := uint32(1)<<width-1, uint(0)
	for ; len(entries) >= 2; entries = entries[2:] {
		word := binary.LittleEndian.Uint64(payload[bit/8:]) >> (bit % 8)
		a, b := uint32(word)&mask, uint32(word>>(width&63))&mask
		entries[0], entries[1] = a, b
		all |= a | b
		bit += 2 * width
	}
	if len(entries) == 1 {
		entries[0] = uint32(binary.LittleEndian.Uint64(payload[bit/8:])>>(bit%8)) & mask
		all |= entries[0]
	}
	return all
}

// pack is the reverse of unpack. The payload must be all zeros.
func pack(payload []byte, entries []uint32, width uint) {
	var pending uint64
	var bits uint
	for _, entry := range entries {
		pending |= uint64(entry) << bits
		if bits += width; bits >= 32 {
			binary.LittleEndian.PutUint32(payload, uint32(pending))
			payload, pending, bits = payload[4:], pending>>32, bits-32
		}
	}
	binary.LittleEndian.PutUint32(payload, uint32(pending))
}
