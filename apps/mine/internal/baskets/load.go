package baskets

import (
	"encoding/binary"
	"slices"
)

// Loader gathers recoded and normalized baskets, without the empty ones.
type Loader struct {
	recoder *Recoder
	buffer  []uint32
	pieces  [][]uint32
}

// NewLoader returns a loader that recodes as NewRecoder(number) does.
func NewLoader(number func(name []byte) uint32) *Loader { return &Loader{recoder: NewRecoder(number)} }

// Take adds a batch.
func (l *Loader) Take(b Batch) {
	l.buffer, _ = l.recoder.Append(l.buffer[:0], b)
	entries, n, previous := Normalize(l.buffer), 0, uint32(0)
	for _, item := range entries {
		entries[n] = item
		n += int(-uint64(item|previous) >> 63)
		previous = item
	}
	l.pieces = append(l.pieces, slices.Clone(entries[:n]))
}

// Pieces returns the entries, in runs of whole baskets.
func (l *Loader) Pieces() [][]uint32 { return l.pieces }

// Marshal joins pieces of entries into a message for another rank.
func Marshal(pieces [][]uint32) []byte {
	var message []byte
	for _, piece := range pieces {
		for _, entry := range piece {
			message = binary.LittleEndian.AppendUint32(message, entry)
		}
	}
	return message
}

// Unmarshal joins the entries of messages.
func Unmarshal(messages [][]byte) []uint32 {
	size := 0
	for _, message := range messages {
		size += len(message)
	}
	entries := make([]uint32, 0, size/4)
	for _, message := range messages {
		for ; len(message) >= 4; message = message[4:] {
			entries = append(entries, binary.LittleEndian.Uint32(message))
		}
	}
	return entries
}
