package output

import (
	"slices"

	"github.com/nasd/nasd/apps/mine/internal/sets"
)

const (
	bufferSize = 128 << 10
	// Short runs of bytes are copied in fixed steps, which may read and write up
	// to slack bytes past their end.
	slack = 32
)

// Printer is one goroutine's way to a Stream. It is a sets.Sink.
//
// The lines of a group differ only in its optional items, so the printer spells
// the longest line once and makes the others from pieces of it.
type Printer struct {
	stream  *Stream
	sizes   sets.Sizes
	flushed func(lines int64) error
	buffer  []byte // is filled up to used
	used    int
	lines   int64
	err     error

	merger   sets.Merger
	full     []byte
	pieces   []piece
	line     []byte
	closing  *closing
	closings [1024]closing // by count, modulo their number
}

// piece is an optional item in Printer.full, and the fixed items that follow it.
type piece struct{ optional, fixed, end int }

type closing struct {
	count  int64
	length int
	text   [3 * slack]byte
}

// NewPrinter returns a printer of the sets of those sizes. It tells flushed how
// many lines each write had, and an error from that stops it.
func (s *Stream) NewPrinter(sizes sets.Sizes, flushed func(lines int64) error) *Printer {
	return &Printer{stream: s, sizes: sizes, flushed: flushed, buffer: make([]byte, bufferSize)}
}

// Flush writes what is buffered.
func (p *Printer) Flush() error {
	if p.err == nil && p.used > 0 {
		if p.err = p.stream.write(p.buffer[:p.used]); p.err == nil {
			p.err = p.flushed(p.lines)
		}
	}
	p.used, p.lines = 0, 0
	return p.err
}

// reserve makes room for n more bytes.
func (p *Printer) reserve(n int) {
	if p.used+n+slack > len(p.buffer) {
		_ = p.Flush() // p.err keeps the error
		p.buffer = room(p.buffer, n)
	}
}

// room returns buffer, grown to hold n bytes and the slack if it does not.
func room(buffer []byte, n int) []byte {
	if n+slack > len(buffer) {
		buffer = slices.Grow(buffer, n+slack-len(buffer))
	}
	return buffer[:cap(buffer)]
}

// put copies src[from:to] to dst[at:], and returns where it ends.
func put(dst []byte, at int, src []byte, from, to int) int {
	end := at + to - from
	for {
		*(*[slack]byte)(dst[at:]) = *(*[slack]byte)(src[from:])
		if at, from = at+slack, from+slack; from >= to {
			return end
		}
	}
}

// Take implements sets.Sink.
func (p *Printer) Take(items, optional []uint32, count int64) error {
	if len(items) > p.sizes.Max {
		return p.err
	}
	if len(items) == p.sizes.Max {
		optional = nil
	}
	if p.closing = &p.closings[uint64(count)%uint64(len(p.closings))]; p.closing.count != count {
		p.closing.count, p.closing.length = count, len(p.stream.appendClosing(p.closing.text[:0], count))
	}
	length := p.spell(p.merger.Merge(items, optional))
	if len(p.pieces) == 0 {
		p.print(p.full, length, len(items))
		return p.err
	}
	p.line = room(p.line, length)
	p.expand(p.pieces, put(p.line, 0, p.full, 0, p.pieces[0].optional), len(items))
	return p.err
}

// spell writes the line with all the items, up to its closing, and notes its pieces.
func (p *Printer) spell(keys []uint32) (length int) {
	s := p.stream
	full, pieces := room(p.full, slack), p.pieces[:0]
	if s.format != Text {
		length = copy(full, s.format.opening())
	}
	for _, key := range keys {
		from, to := s.starts[key>>1], s.starts[key>>1+1]
		if length+to-from+slack > len(full) {
			full = room(full, length+to-from)
		}
		if key&1 != 0 {
			pieces = append(pieces, piece{optional: length, fixed: length + to - from})
		}
		length = put(full, length, s.spellings, from, to)
	}
	end := length
	for i := len(pieces) - 1; i >= 0; i-- {
		pieces[i].end, end = end, pieces[i].optional
	}
	p.full, p.pieces = full, pieces
	return length
}

// expand prints the lines that go on from p.line[:length]. size counts the items
// there, and the fixed items to come.
func (p *Printer) expand(pieces []piece, length, size int) {
	for i, piece := range pieces {
		if p.err != nil || size+len(pieces)-i < p.sizes.Min {
			return
		}
		if size < p.sizes.Max {
			p.expand(pieces[i+1:], put(p.line, length, p.full, piece.optional, piece.end), size+1)
		}
		length = put(p.line, length, p.full, piece.fixed, piece.end)
	}
	p.print(p.line, length, size)
}

// print adds a line, whose last separator gives way to the closing.
func (p *Printer) print(line []byte, length, size int) {
	if size < p.sizes.Min {
		return
	}
	p.reserve(length + p.closing.length)
	at := put(p.buffer, p.used, line, 0, length-len(p.stream.separator))
	p.used = put(p.buffer, at, p.closing.text[:], 0, p.closing.length)
	p.lines++
}
