package count

import (
	"encoding/binary"

	"github.com/nasd/nasd/internal/errs"
)

// maxCount leaves room to add counts without overflow.
const maxCount = 1 << 56

func appendBytes[T string | []byte](dst []byte, data T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(data))), data...)
}

func appendNumbers(dst []byte, numbers []uint32) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(numbers)))
	for _, n := range numbers {
		dst = binary.AppendUvarint(dst, uint64(n))
	}
	return dst
}

// reader decodes bytes from the network. After a fault it returns only zeros.
type reader struct {
	data []byte
	bad  bool
}

func (r *reader) more() bool { return len(r.data) > 0 }
func (r *reader) fail()      { r.data, r.bad = nil, true }

func (r *reader) number(most uint64) uint64 {
	value, n := binary.Uvarint(r.data)
	if n <= 0 || value > most {
		r.fail()
		return 0
	}
	r.data = r.data[n:]
	return value
}

// length reads the number of things that follow, each of a byte or more.
func (r *reader) length() int {
	n := r.number(maxCount)
	if n > uint64(len(r.data)) {
		r.fail()
		return 0
	}
	return int(n)
}

func (r *reader) bytes() []byte {
	n := r.length()
	data := r.data[:n:n]
	r.data = r.data[n:]
	return data
}

func (r *reader) finish(what string) error {
	if r.bad || r.more() {
		return errs.New(errs.Corrupt, "the miner's %s cannot be decoded", what)
	}
	return nil
}
