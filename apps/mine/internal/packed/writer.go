package packed

import (
	"encoding/binary"
	"io"
	"math/bits"
	"slices"

	"github.com/nasd/nasd/internal/errs"
)

// Writer writes a packed file, a block to each call of Write. It holds the name
// table and one block in memory. It is not safe for concurrent use.
type Writer struct {
	out     io.Writer
	err     error // the first failed write
	numbers map[string]uint32
	names   []byte   // the name table as it is stored
	entries []uint32 // of the block being filled
	width   int      // the bits that the largest of them takes
	block   []byte
	blocks  int64
}

// NewWriter starts a packed file on out.
func NewWriter(out io.Writer) *Writer {
	return &Writer{out: out, numbers: map[string]uint32{}, block: make([]byte, BlockSize)}
}

// Item returns the number of the named item, and gives a new name the next
// number. It does not keep name. An item that is in no basket does no harm.
func (w *Writer) Item(name []byte) (uint32, error) {
	if number, ok := w.numbers[string(name)]; ok {
		return number, nil
	}
	if len(name) > MaxName {
		return 0, errs.New(errs.Limit, "an item's name has %d bytes, and the limit is %d", len(name), MaxName)
	}
	if len(w.numbers) == MaxItems {
		return 0, errs.New(errs.Limit, "there are more than %d distinct items, which is the limit", MaxItems)
	}
	number := uint32(len(w.numbers) + 1)
	w.numbers[string(name)] = number
	w.names = append(binary.AppendUvarint(w.names, uint64(len(name))), name...)
	return number, nil
}

// Add writes a basket of numbers that Item returned. They may repeat and come in
// any order: Add sorts them in place. An empty basket is kept, and counts.
func (w *Writer) Add(basket []uint32) error {
	slices.Sort(basket)
	basket = slices.Compact(basket)
	if len(basket) > MaxBasket {
		return errs.New(errs.Limit, "a basket has %d distinct items, and the limit is %d", len(basket), MaxBasket)
	}
	width := 1
	if len(basket) > 0 {
		largest := basket[len(basket)-1]
		if basket[0] == 0 || int(largest) > len(w.numbers) {
			return errs.New(errs.Invalid, "a basket holds an item that has no name")
		}
		width = bits.Len32(largest)
	}
	if (len(w.entries)+len(basket)+1)*max(w.width, width) > payloadSize*8 {
		w.flushBaskets()
	}
	w.width = max(w.width, width)
	w.entries = append(append(w.entries, basket...), 0)
	return w.err
}

// Close writes the last baskets and the name table. It does not close the
// underlying writer.
func (w *Writer) Close() error {
	w.flushBaskets()
	h := header{kind: kindNames, firstNames: w.blocks}
	for rest := w.names; h.kind == kindNames; {
		h.length = copy(w.block[headerSize:][:payloadSize], rest)
		if rest = rest[h.length:]; len(rest) == 0 {
			h.kind = kindLastNames
		}
		w.writeBlock(h)
	}
	return w.err
}

func (w *Writer) flushBaskets() {
	if len(w.entries) == 0 {
		return
	}
	pack(w.block[headerSize:], w.entries, uint(w.width))
	w.writeBlock(header{kind: kindBaskets, width: uint8(w.width), length: len(w.entries)})
	w.entries, w.width = w.entries[:0], 0
}

func (w *Writer) writeBlock(h header) {
	h.index = w.blocks
	w.blocks++
	h.seal(w.block)
	if w.err == nil {
		_, w.err = w.out.Write(w.block)
	}
	clear(w.block)
}
