package store

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/nasd/nasd/internal/errs"
)

// The first byte of an index key says what the record is. Numbers in keys are
// big-endian, so that they sort.
const (
	tagBackRef   = 'b' // segment, the key of a page that points into it
	tagClock     = 'c'
	tagEpoch     = 'e' // epoch
	tagPage      = 'd' // object, shelf, page number
	tagKeep      = 'k' // object, key
	tagNote      = 'n' // object, key
	tagHeader    = 'o' // object
	tagPartition = 'p' // partition
	tagSyncs     = 's'
	tagTombstone = 't' // expiry, object
	tagUsage     = 'u' // partition
)

const (
	idSize        = 4 + 8
	objectKeySize = 1 + idSize
	numberKeySize = 1 + 4
)

// ID names an object within a drive.
type ID struct {
	Partition uint32
	Object    uint64
}

func (id ID) String() string {
	return fmt.Sprintf("object %d of partition %d", id.Object, id.Partition)
}

func (id ID) less(other ID) bool {
	return id.Partition < other.Partition || id.Partition == other.Partition && id.Object < other.Object
}

func (id ID) appendTo(key []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(key, id.Partition), id.Object)
}

// explain names the object in an error.
func (id ID) explain(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%v: %w", id, err)
}

func parseID(p []byte) ID { return ID{binary.BigEndian.Uint32(p), binary.BigEndian.Uint64(p[4:])} }

func malformedKey(key []byte) error { return errs.New(errs.Corrupt, "malformed index key %x", key) }

func objectKey(tag byte, id ID, suffix string) []byte {
	key := append(make([]byte, 0, objectKeySize+len(suffix)), tag)
	return append(id.appendTo(key), suffix...)
}

func numberKey(tag byte, number uint32) []byte {
	return binary.BigEndian.AppendUint32([]byte{tag}, number)
}

func backRefKey(segment uint32, pageKey []byte) []byte {
	return append(numberKey(tagBackRef, segment), pageKey...)
}

func epochKey(epoch uint64) []byte { return binary.BigEndian.AppendUint64([]byte{tagEpoch}, epoch) }

func tombstoneKey(expiry int64, id ID) []byte {
	return id.appendTo(binary.BigEndian.AppendUint64([]byte{tagTombstone}, uint64(expiry)))
}

// after returns the least key above all that start with prefix.
func after(prefix []byte) []byte {
	end := bytes.Clone(prefix)
	for end[len(end)-1] == 0xff {
		end = end[:len(end)-1]
	}
	end[len(end)-1]++
	return end
}

// A shelf is one of an object's sets of pages: its present bytes, or a kept
// range. It is spelled as in a page's key.
type shelf string

const present shelf = "\x00"

func keptShelf(key string) shelf { return shelf(append([]byte{byte(len(key) + 1)}, key...)) }

// A place is where a page belongs within its object.
type place struct {
	shelf  shelf
	number int64
}

func (p place) start() int64 { return p.number * pageSize }

func (p place) key(id ID) []byte {
	key := append(make([]byte, 0, objectKeySize+len(p.shelf)+8), tagPage)
	return binary.BigEndian.AppendUint64(append(id.appendTo(key), p.shelf...), uint64(p.number))
}

func parsePageKey(key []byte) (ID, place, error) {
	if len(key) <= objectKeySize || len(key) != objectKeySize+max(1, int(key[objectKeySize]))+8 {
		return ID{}, place{}, malformedKey(key)
	}
	n := len(key) - 8
	return parseID(key[1:]), place{shelf(key[objectKeySize:n]), int64(binary.BigEndian.Uint64(key[n:]))}, nil
}
