package store

import (
	"encoding/binary"
	"errors"
	"io"
	"sort"

	"github.com/nasd/nasd/internal/errs"
)

const (
	windowBlocks = 16
	windowCount  = 8
)

// A reader fetches and checks the bytes of pages, for one call. Whole blocks go
// straight to their destination, neighbours in one disk read. Parts of blocks are
// copied out of a few windows on the log, so that tiny pieces share reads and checks.
type reader struct {
	log     *segmentLog
	segment *segment // the last one used

	queued []run // neighbours in the log, not yet read
	into   []byte

	windows [windowCount]window
	victim  int
}

// A window holds some blocks of one run.
type window struct {
	run
	data    []byte
	checked [windowBlocks]bool
}

func (s *Store) newReader() *reader {
	if r, ok := s.readers.Get().(*reader); ok {
		return r
	}
	return &reader{log: s.segments}
}

// finishReading completes r's reads unless err is set, and puts r away.
func (s *Store) finishReading(r *reader, err error) error {
	if err == nil {
		err = r.flush()
	}
	if r.segment != nil {
		r.log.release(r.segment)
	}
	r.segment, r.queued, r.into = nil, r.queued[:0], nil
	for i := range r.windows {
		r.windows[i].run = run{}
	}
	s.readers.Put(r)
	return err
}

// readPage fills into from start in p, by the time of the next flush.
func (r *reader) readPage(p page, start int, into []byte) error {
	end := start + len(into)
	first := sort.Search(len(p.extents), func(i int) bool { return p.extents[i].end() > start })
	filled := 0
	for _, e := range p.extents[first:] {
		if e = e.clip(start, end); e.size <= 0 {
			break
		}
		clear(into[filled : e.start-start])
		filled = e.end() - start
		if err := r.readRun(p.runs[e.run], e.skip, into[e.start-start:filled]); err != nil {
			return err
		}
	}
	clear(into[filled:])
	return nil
}

func (r *reader) readRun(from run, skip int, into []byte) (err error) {
	tiny := len(into) < blockSize
	for len(into) > 0 && err == nil {
		n := len(into)
		if skip+n < from.size {
			n -= n % blockSize
		}
		if skip%blockSize == 0 && n > 0 {
			err = r.queue(from.part(skip, skip+n), into[:n])
		} else {
			n = min(len(into), blockSize-skip%blockSize)
			err = r.copyFromWindow(from, skip, into[:n], tiny)
		}
		skip, into = skip+n, into[n:]
	}
	return err
}

func (r *reader) queue(blocks run, into []byte) error {
	if n := len(r.into); n > 0 {
		first := r.queued[0]
		// The limit keeps the bytes in the processor's cache until they are checked.
		if blocks.segment == first.segment && blocks.offset == first.offset+int64(n) &&
			n+len(into) <= min(cap(r.into), pageSize) && &r.into[:n+1][n] == &into[0] {
			r.queued, r.into = append(r.queued, blocks), r.into[:n+len(into)]
			return nil
		}
	}
	err := r.flush()
	r.queued, r.into = append(r.queued, blocks), into
	return err
}

func (r *reader) flush() error {
	queued, data := r.queued, r.into
	if len(queued) == 0 {
		return nil
	}
	r.queued, r.into = r.queued[:0], nil
	if err := r.fetch(queued[0], data); err != nil {
		return err
	}
	for _, blocks := range queued {
		for i := range blocksIn(blocks.size) {
			if err := r.check(blocks, i, data); err != nil {
				return err
			}
		}
		data = data[blocks.size:]
	}
	return nil
}

// check verifies one block of a run whose bytes begin data.
func (r *reader) check(of run, block int, data []byte) error {
	start := block * blockSize
	if checksum(data[start:min(start+blockSize, of.size)]) != binary.LittleEndian.Uint32(of.sums[block*sumSize:]) {
		return errs.New(errs.Corrupt, "checksum mismatch at byte %d of %s", of.offset+int64(start), r.log.path(of.segment))
	}
	return nil
}

// fetch fills into from where a run starts.
func (r *reader) fetch(from run, into []byte) (err error) {
	if r.segment == nil || r.segment.number != from.segment {
		if r.segment != nil {
			r.log.release(r.segment)
		}
		if r.segment, err = r.log.acquire(from.segment); err != nil {
			return err
		}
	}
	_, err = r.segment.file.ReadAt(into, from.offset)
	if errors.Is(err, io.EOF) {
		return errs.New(errs.Corrupt, "segment %s is cut short", r.log.path(from.segment))
	}
	return diskError(err)
}

// copyFromWindow reads bytes that lie within one block.
func (r *reader) copyFromWindow(from run, skip int, into []byte, mayReadAhead bool) error {
	w, err := r.windowOn(from, skip, mayReadAhead)
	if err != nil {
		return err
	}
	at := int(from.offset + int64(skip) - w.offset)
	if block := at / blockSize; !w.checked[block] {
		if err := r.check(w.run, block, w.data); err != nil {
			return err
		}
		w.checked[block] = true
	}
	copy(into, w.data[at:w.size])
	return nil
}

// windowOn returns a window that holds the byte at skip. It reads ahead only when
// that byte closely follows another window.
func (r *reader) windowOn(from run, skip int, mayReadAhead bool) (*window, error) {
	offset, blocks := from.offset+int64(skip), 1
	var w *window
	for i := range r.windows {
		candidate := &r.windows[i]
		if candidate.size == 0 || candidate.segment != from.segment || offset < candidate.offset {
			continue
		}
		beyond := offset - candidate.offset - int64(candidate.size)
		if beyond < 0 {
			return candidate, nil
		}
		if mayReadAhead && beyond < blockSize {
			w, blocks = candidate, windowBlocks
		}
	}
	if w == nil {
		w, r.victim = &r.windows[r.victim], (r.victim+1)%windowCount
	}
	skip -= skip % blockSize
	w.run, w.checked = from.part(skip, skip+blocks*blockSize), [windowBlocks]bool{}
	if len(w.data) < w.size {
		w.data = make([]byte, blocks*blockSize)
	}
	return w, r.fetch(w.run, w.data[:w.size])
}
