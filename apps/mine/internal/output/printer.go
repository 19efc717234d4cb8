package output

import (
	"slices"

	"github.com/nasd/nasd/apps/mine/internal/sets"
)

const (
	bufferSize = 256 << 10
	// Short runs of bytes are copied in fixed steps, which may read and write up
	// to slack bytes past their end.
	slack = 32
	// maxOptional is the most optional items whose lines are made in one go.
	maxOptional = 6
	// maxKept is the most items of a set whose beginnings are kept.
	maxKept = 48
)

// Printer is one goroutine's way to a Stream. It is a sets.Sink.
//
// Most of a miner's time can go into spelling its results, so the printer neither
// sorts nor joins. It makes each line by inserting one item into a line it has:
// a set usually begins like the set before it, and the lines of a group differ
// only in their optional items.
type Printer struct {
	stream  *Stream
	sizes   sets.Sizes
	flushed func(lines int64) error
	buffer  []byte // is filled up to used
	used    int
	lines   int64
	err     error

	items  []uint32                // scratch
	rule   []byte                  // scratch
	bounds [1<<maxOptional + 1]int // of the group's lines in buffer

	// kept[i] is about the first i+1 items of the last set.
	kept  []beginning
	texts []byte

	closing  *closing
	closings [1024]closing // by count, modulo their number
}

// beginning is the line of some items, up to its closing.
type beginning struct {
	item, width uint32 // of the item that came last, with a separator
	start, end  int    // in Printer.texts
}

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
		d, s := (*[slack]byte)(dst[at:at+slack]), (*[slack]byte)(src[from:from+slack])
		*(*[16]byte)(d[:]), *(*[16]byte)(d[16:]) = *(*[16]byte)(s[:]), *(*[16]byte)(s[16:])
		if at, from = at+slack, from+slack; from >= to {
			return end
		}
	}
}

// Take implements sets.Sink.
func (p *Printer) Take(items, optional []uint32, count int64) error {
	if p.closing = &p.closings[uint64(count)%uint64(len(p.closings))]; p.closing.count != count {
		p.closing.count, p.closing.length = count, len(p.stream.appendClosing(p.closing.text[:0], count))
	}
	if !p.printGroup(items, optional) {
		p.items = slices.Grow(append(p.items[:0], items...), len(optional))
		p.split(p.items, optional)
	}
	return p.err
}

// printGroup returns false if the group has to be split first.
func (p *Printer) printGroup(items, optional []uint32) bool {
	switch least, most := len(items), len(items)+len(optional); {
	case p.err != nil || least > p.sizes.Max || most < p.sizes.Min:
	case least == p.sizes.Max:
		p.print(items, nil)
	case least >= p.sizes.Min && most <= p.sizes.Max && len(optional) <= maxOptional:
		p.print(items, optional)
	default:
		return false
	}
	return true
}

// split prints the sets with and without each optional item in turn.
func (p *Printer) split(items, optional []uint32) {
	for !p.printGroup(items, optional) {
		p.split(append(items, optional[0]), optional[1:])
		optional = optional[1:]
	}
}

// insertion puts spellings[from:to] at an offset in a line.
type insertion struct{ offset, from, to int }

// insertion returns how an item joins a line in which smaller items take up before
// bytes, with a separator each. Unless it comes first it brings the separator
// that precedes it, so the line's closing need not be looked for.
func (s *Stream) insertion(item uint32, before int) insertion {
	shift := len(s.separator) & (-before >> 31)
	return insertion{len(s.opening) + before - shift, s.starts[item] - shift, s.starts[item+1] - shift}
}

// insert copies buffer[from:to] with the insertion to buffer[at:], which lies
// past it, and returns where the copy ends.
func (s *Stream) insert(buffer []byte, at, from, to int, in insertion) int {
	at = put(buffer, at, buffer, from, from+in.offset)
	at = put(buffer, at, s.spellings, in.from, in.to)
	return put(buffer, at, buffer, from+in.offset, to)
}

// widthBefore returns the bytes of the kept items that are smaller than item.
func widthBefore(kept []beginning, item uint32) int {
	sum := uint32(0)
	for i := range kept {
		sum += kept[i].width & uint32(int32(kept[i].item-item)>>31)
	}
	return int(sum)
}

// spell leaves the line of items as the last of p.kept.
func (p *Printer) spell(items []uint32) {
	s, n := p.stream, 0
	if len(items) > maxKept {
		p.spellAnew(items)
		return
	}
	for len(p.kept) <= maxKept && n < min(len(items), len(p.kept)) && p.kept[n].item == items[n] {
		n++
	}
	if n == 0 {
		p.spellAnew(items[:1])
		n = 1
	}
	kept := p.kept[:n]
	for _, item := range items[n:] {
		last, in := &kept[len(kept)-1], s.insertion(item, widthBefore(kept, item))
		p.texts = room(p.texts, 2*last.end-last.start+in.to-in.from)
		end := s.insert(p.texts, last.end, last.start, last.end, in)
		kept = append(kept, beginning{item, uint32(in.to - in.from), last.end, end})
	}
	p.kept = kept
}

// spellAnew makes only the last beginning.
func (p *Printer) spellAnew(items []uint32) {
	s := p.stream
	p.kept = p.kept[:0]
	for _, item := range items {
		p.kept = append(p.kept, beginning{item: item, width: uint32(s.starts[item+1] - s.starts[item])})
	}
	if len(items) > 1 {
		items = slices.Sorted(slices.Values(items))
	}
	text := s.appendItems(append(p.texts[:0], s.opening...), items)
	p.kept[len(p.kept)-1].end, p.texts = len(text), room(text, len(text))
}

// print adds the line of items, and doubles the lines for each optional item.
func (p *Printer) print(items, optional []uint32) {
	p.spell(items)
	s, last := p.stream, &p.kept[len(p.kept)-1]
	// With the largest item first, no insertion moves the place of a later one.
	var insertions [maxOptional]insertion
	longest := last.end - last.start + p.closing.length
	for _, item := range optional {
		larger := uint32(0)
		for _, other := range optional {
			larger += (item - other) >> 31
		}
		insertions[larger] = s.insertion(item, widthBefore(p.kept, item))
		longest += s.starts[item+1] - s.starts[item]
	}
	p.reserve(longest << len(optional))
	p.bounds[0] = p.used
	at := put(p.buffer, p.used, p.texts, last.start, last.end)
	at = put(p.buffer, at, p.closing.text[:], 0, p.closing.length)
	p.bounds[1] = at
	for i, in := range insertions[:len(optional)] {
		for line := range 1 << i {
			at = s.insert(p.buffer, at, p.bounds[line], p.bounds[line+1], in)
			p.bounds[1<<i+line+1] = at
		}
	}
	p.used, p.lines = at, p.lines+1<<len(optional)
}
