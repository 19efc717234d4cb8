package store

import (
	"encoding/binary"
	"hash/crc32"
	"math"

	"github.com/nasd/nasd/internal/errs"
)

const sumSize = 4

// addToSum extends a CRC32C. The standard library makes the table once.
func addToSum(sum uint32, p []byte) uint32 {
	return crc32.Update(sum, crc32.MakeTable(crc32.Castagnoli), p)
}

func checksum(p []byte) uint32 { return addToSum(0, p) }

// seal appends the checksum of a record to it.
func seal(record []byte) []byte { return binary.LittleEndian.AppendUint32(record, checksum(record)) }

// unseal undoes seal, and reports whether the checksum was right.
func unseal(sealed []byte) ([]byte, bool) {
	n := len(sealed) - sumSize
	if n < 0 {
		return nil, false
	}
	return sealed[:n], checksum(sealed[:n]) == binary.LittleEndian.Uint32(sealed[n:])
}

// appendInts appends numbers as the unsigned varints of their bit patterns.
func appendInts(record []byte, numbers ...int64) []byte {
	for _, n := range numbers {
		record = binary.AppendUvarint(record, uint64(n))
	}
	return record
}

// A decoder takes a record apart. After a fault it yields zeros, so that the
// caller need only ask finish.
type decoder struct {
	rest []byte
	bad  bool
}

func (d *decoder) require(condition bool) {
	if !condition {
		d.rest, d.bad = nil, true
	}
}

func (d *decoder) uint64() uint64 {
	value, n := binary.Uvarint(d.rest)
	if d.require(n > 0); d.bad {
		return 0
	}
	d.rest = d.rest[n:]
	return value
}

// upTo takes a number in [0, limit].
func (d *decoder) upTo(limit int64) int64 {
	value := d.uint64()
	if d.require(limit >= 0 && value <= uint64(limit)); d.bad {
		return 0
	}
	return int64(value)
}

func (d *decoder) count() int64 { return d.upTo(math.MaxInt64) }

// bytes takes n bytes without copying them.
func (d *decoder) bytes(n int) []byte {
	if d.require(n <= len(d.rest)); d.bad {
		return nil
	}
	taken := d.rest[:n:n]
	d.rest = d.rest[n:]
	return taken
}

// tail takes a copy of all that is left, or nil if nothing is.
func (d *decoder) tail() []byte { return append([]byte(nil), d.bytes(len(d.rest))...) }

func (d *decoder) finish(what string) error {
	if d.bad || len(d.rest) > 0 {
		return errs.New(errs.Corrupt, "malformed %s record", what)
	}
	return nil
}

// decodeCount decodes a record of one number.
func decodeCount(record []byte) (int64, error) {
	d := decoder{rest: record}
	n := d.count()
	return n, d.finish("count")
}
