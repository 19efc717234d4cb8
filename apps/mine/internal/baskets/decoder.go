// Package baskets turns FIMI text and packed blocks into entries, the form that
// the rest of the miner works on.
//
// Entries are a flat run of numbers: each basket's items, then a 0. As they come
// from a decoder, the items of a basket may repeat and come in any order, and a
// basket may be empty. The numbers are slots, which mean
// something only to that decoder's [Dictionary]. A [Recoder] turns them into
// numbers that the whole job shares.
package baskets

import (
	"slices"
	"strconv"

	"github.com/nasd/nasd/apps/mine/internal/packed"
	"github.com/nasd/nasd/drive/active"
)

// Dictionary names slots. It may be read concurrently while nothing is decoded.
type Dictionary interface {
	// AppendName appends the slot's name to dst, or nothing if it has none.
	AppendName(dst []byte, slot uint32) []byte
}

// Batch is some whole baskets.
type Batch struct {
	Entries []uint32
	Bound   uint32 // no entry is larger
	Names   Dictionary
	// EmptyCounts says that an empty basket is a real one, and no blank line.
	EmptyCounts bool
}

// Decoder reads one form of input.
type Decoder interface {
	// Decode passes the baskets of whole records to take, in batches small enough
	// to stay in the processor's cache. A batch is valid until take returns.
	Decode(records []byte, take func(Batch)) error
}

// Framing returns how the records of a form end.
func Framing(isPacked bool) active.Framing {
	if isPacked {
		return active.Fixed(packed.BlockSize)
	}
	return active.Framing{}
}

// Blocks decodes the packed form.
type Blocks struct {
	names   []string
	entries []uint32
}

// NewBlocks returns a decoder for a file with that name table. Without a table,
// as on a drive, an item's name is its number.
func NewBlocks(names []string) *Blocks { return &Blocks{names: names} }

// Decode implements Decoder.
func (d *Blocks) Decode(records []byte, take func(Batch)) error {
	for block := range slices.Chunk(records, packed.BlockSize) {
		entries, bound, err := packed.Decode(block, d.entries)
		if err != nil {
			return err
		}
		d.entries = entries
		take(Batch{entries, bound, d, true})
	}
	return nil
}

// AppendName implements Dictionary.
func (d *Blocks) AppendName(dst []byte, slot uint32) []byte {
	switch {
	case d.names == nil:
		return strconv.AppendUint(dst, uint64(slot), 10)
	case int(slot) < len(d.names):
		return append(dst, d.names[slot]...)
	}
	return dst
}
