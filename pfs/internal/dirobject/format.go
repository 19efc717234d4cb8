// Package dirobject writes and reads the object that holds one version of a
// directory's entries. The manager writes it once, and clients read it from its
// drive and parse it themselves.
//
// The object is a run of blocks of 32 KiB, of which the last may be shorter.
// Entries are in bytewise order of name throughout, so a reader finds a name by
// bisection and needs memory for only one block. Numbers are little-endian.
//
//	"ndir", format (1)        5 bytes
//	directory, version        8 bytes each
//	number of this block      4 bytes, from zero
//	entries in this block     2 bytes; zero only in an empty directory
//	each entry                node (varint), type bits >> 19 (varint), length of name (1 byte), name
//	zeros                     to fill a block that is not the last
//	CRC32C of all the above   4 bytes
//
// Every block says what it is, so a lost object, which reads as zeros, is an
// error and never an empty directory.
package dirobject

import (
	"encoding/binary"
	"hash/crc32"
	"io/fs"
	"strings"

	"github.com/nasd/nasd/internal/errs"
)

const (
	magic      = "ndir"
	format     = 1
	blockSize  = 32 << 10
	headerSize = len(magic) + 1 + 8 + 8 + 4 + 2
	sumSize    = 4
	typeShift  = 19 // the lowest bit of fs.ModeType
)

var le = binary.LittleEndian

func checksum(b []byte) uint32 { return crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli)) }

// Entry is a name in a directory.
type Entry struct {
	Name string
	ID   uint64
	Type fs.FileMode
}

// ID says which version of which directory an object holds.
type ID struct{ Dir, Version uint64 }

func appendHeader(b []byte, id ID, number, entries int) []byte {
	b = le.AppendUint64(le.AppendUint64(append(append(b, magic...), format), id.Dir), id.Version)
	return le.AppendUint16(le.AppendUint32(b, uint32(number)), uint16(entries))
}

func appendEntry(b []byte, e Entry) []byte {
	b = binary.AppendUvarint(binary.AppendUvarint(b, e.ID), uint64(e.Type.Type()>>typeShift))
	return append(append(b, byte(len(e.Name))), e.Name...)
}

func validName(name string) bool {
	return name != "" && name != "." && name != ".." && !strings.ContainsAny(name, "/\x00")
}

// parseBlock returns the entries of a block, which must be the one asked for.
func parseBlock(block []byte, id ID, number int) ([]Entry, error) {
	damaged := func(what string) ([]Entry, error) {
		return nil, errs.New(errs.Corrupt, "block %d of the object of directory %d %s", number, id.Dir, what)
	}
	end := len(block) - sumSize
	if end < headerSize || string(block[:len(magic)]) != magic {
		return damaged("is missing")
	}
	if found := block[len(magic)]; found != format {
		return nil, errs.New(errs.Unsupported, "the object of directory %d has format %d, and this program knows format %d", id.Dir, found, format)
	}
	if checksum(block[:end]) != le.Uint32(block[end:]) {
		return damaged("fails its checksum")
	}
	count := int(le.Uint16(block[headerSize-2:]))
	if string(block[:headerSize]) != string(appendHeader(nil, id, number, count)) {
		return damaged("belongs elsewhere")
	}
	// The names share one string, so that a block costs two allocations.
	text, entries := string(block[:end]), make([]Entry, 0, min(count, end/4))
	for at, previous := headerSize, ""; len(entries) < count; {
		node, n := binary.Uvarint(block[at:end])
		kind, k := binary.Uvarint(block[at+max(n, 0) : end])
		if at += n + k; n <= 0 || k <= 0 || at >= end || at+1+int(block[at]) > end {
			return damaged("is cut short")
		}
		e := Entry{Name: text[at+1:][:block[at]], ID: node, Type: fs.FileMode(kind << typeShift).Type()}
		if uint64(e.Type>>typeShift) != kind || !validName(e.Name) || e.Name <= previous {
			return damaged("has a bad entry")
		}
		entries, previous, at = append(entries, e), e.Name, at+1+len(e.Name)
	}
	return entries, nil
}
