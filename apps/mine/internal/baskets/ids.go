package baskets

import "math/bits"

const (
	// An id of up to five digits is its own slot: its code, as package simd
	// defines it. Longer ids take the slots from here on as they turn up, so
	// memory follows the number of items and not their values.
	firstLongSlot = 111_111
	maxLongIDs    = 1 << 26
	// The code of an id fits 64 bits up to this length.
	maxCodeDigits = 19
)

// idTable is the Dictionary of FIMI text.
type idTable struct {
	long    []uint64 // by slot less firstLongSlot: a code, or 0 for an id in digits
	buckets []bucket // open addressing, at most half full

	digits      map[uint32]string // the ids that are too long for a code
	digitsSlots map[string]uint32
}

type bucket struct {
	code uint64
	slot uint32
}

func (t *idTable) lastSlot() uint32 { return uint32(firstLongSlot + len(t.long) - 1) }
func (t *idTable) full() bool       { return len(t.long) > maxLongIDs }

func (t *idTable) slotOfCode(code uint64) uint32 {
	if 2*len(t.long) >= len(t.buckets) {
		t.grow()
	}
	b := t.find(code)
	if b.code == 0 {
		t.long = append(t.long, code)
		*b = bucket{code, t.lastSlot()}
	}
	return b.slot
}

func (t *idTable) find(code uint64) *bucket {
	high, low := bits.Mul64(code, 0x9e3779b97f4a7c15)
	for i := high ^ low ^ low>>32; ; i++ {
		if b := &t.buckets[i&uint64(len(t.buckets)-1)]; b.code == code || b.code == 0 {
			return b
		}
	}
}

func (t *idTable) grow() {
	t.buckets = make([]bucket, max(4096, 2<<bits.Len(uint(len(t.long)))))
	for i, code := range t.long {
		if code != 0 {
			*t.find(code) = bucket{code, uint32(firstLongSlot + i)}
		}
	}
}

func (t *idTable) slotOfDigits(digits []byte) uint32 {
	if slot, ok := t.digitsSlots[string(digits)]; ok {
		return slot
	}
	if t.digits == nil {
		t.digits, t.digitsSlots = map[uint32]string{}, map[string]uint32{}
	}
	t.long = append(t.long, 0)
	name, slot := string(digits), t.lastSlot()
	t.digits[slot], t.digitsSlots[name] = name, slot
	return slot
}

func (t *idTable) AppendName(dst []byte, slot uint32) []byte {
	switch {
	case slot < firstLongSlot:
		return AppendDigits(dst, uint64(slot))
	case slot > t.lastSlot():
		return dst
	case t.long[slot-firstLongSlot] == 0:
		return append(dst, t.digits[slot]...)
	}
	return AppendDigits(dst, t.long[slot-firstLongSlot])
}
