package sets

import (
	"encoding/binary"

	"github.com/nasd/nasd/internal/errs"
)

// Relay is a Sink that packs groups into messages for [Replay] on another rank.
type Relay struct {
	// Send is lent each message, which is never empty.
	Send    func(message []byte) error
	message []byte
}

const groupHeader = 16

// Take implements Sink.
func (r *Relay) Take(items, optional []uint32, count int64) error {
	le := binary.LittleEndian
	m := le.AppendUint64(r.message, uint64(count))
	m = le.AppendUint32(le.AppendUint32(m, uint32(len(items))), uint32(len(optional)))
	for _, list := range [][]uint32{items, optional} {
		for _, item := range list {
			m = le.AppendUint32(m, item)
		}
	}
	if r.message = m; len(m) >= 256<<10 {
		return r.Flush()
	}
	return nil
}

// Flush sends what is left.
func (r *Relay) Flush() error {
	message := r.message
	if r.message = message[:0]; len(message) == 0 {
		return nil
	}
	return r.Send(message)
}

// Replay passes the groups of a message to sink.
func Replay(message []byte, sink Sink) error {
	le := binary.LittleEndian
	var items []uint32
	for len(message) >= groupHeader {
		count, fixed, optional := le.Uint64(message), uint64(le.Uint32(message[8:])), uint64(le.Uint32(message[12:]))
		if 4*(fixed+optional) > uint64(len(message)-groupHeader) {
			break
		}
		message, items = message[groupHeader:], items[:0]
		for range fixed + optional {
			message, items = message[4:], append(items, le.Uint32(message))
		}
		if err := sink.Take(items[:fixed], items[fixed:], int64(count)); err != nil {
			return err
		}
	}
	if len(message) > 0 {
		return errs.New(errs.Corrupt, "another rank's itemsets cannot be decoded")
	}
	return nil
}
