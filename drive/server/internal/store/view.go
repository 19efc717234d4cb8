package store

import (
	"github.com/cockroachdb/pebble/v2"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/stride"
)

// View is one object, held still. It is valid only within the function that it
// was passed to, and is not safe for concurrent use.
type View struct {
	store  *Store
	id     ID
	index  pebble.Reader
	header header
	recent recentPage
	notes  recentNotes
}

// View calls look while no change to the object is under way. look must not wait
// for a peer, nor call View, Update or Clone.
func (s *Store) View(id ID, look func(*View) error) error {
	if err := s.enter(); err != nil {
		return err
	}
	defer s.leave()
	o := s.objects.get(id)
	defer s.objects.put(o)
	o.RLock()
	defer o.RUnlock()
	v, err := s.view(id, o)
	if err != nil {
		return err
	}
	return look(&v)
}

func (s *Store) view(id ID, o *object) (View, error) {
	if _, err := s.Partition(id.Partition); err != nil {
		return View{}, err
	}
	h, err := s.headerOf(id, o)
	return View{s, id, s.index, h, o.recent, o.notes}, err
}

// Attr returns an object's attributes.
func (s *Store) Attr(id ID) (attr Attr, err error) {
	err = s.View(id, func(v *View) error { attr = v.Attr(); return nil })
	return attr, err
}

// Read is [View.Read] by itself.
func (s *Store) Read(id ID, list []stride.Range, into ...[]byte) (n int64, err error) {
	err = s.View(id, func(v *View) error { n, err = v.Read(list, into...); return err })
	return n, err
}

// Attr returns the object's attributes.
func (v *View) Attr() Attr { return v.header.attr() }

func (v *View) checkNotRemoved() error {
	if v.header.state == removed {
		return errs.New(errs.NotExist, "%v was removed", v.id)
	}
	return nil
}

// Read fills all of into with the listed bytes. Holes and bytes past the end read
// as zeros; n is how many of the listed bytes lie before the end.
func (v *View) Read(list []stride.Range, into ...[]byte) (n int64, err error) {
	if err := v.checkNotRemoved(); err != nil {
		return 0, err
	}
	return v.read(present, v.header.size, list, into)
}

// read reads from a shelf that holds nothing from end on.
func (v *View) read(from shelf, end int64, list []stride.Range, into [][]byte) (n int64, err error) {
	if _, err := stride.CheckTransfer(list, into); err != nil {
		return 0, v.id.explain(err)
	}
	r, out, pages := v.store.newReader(), cursor{rest: into}, pageCache{number: -1}
	for offset, size := range stride.Pieces(list) {
		n += max(0, min(size, end-offset))
		for size > 0 && err == nil {
			start := offset % pageSize
			part := out.next(min(size, pageSize-start))
			if offset >= end {
				clear(part)
			} else if err = pages.turnTo(v, place{from, offset / pageSize}); err == nil {
				err = r.readPage(pages.page, int(start), part)
			}
			offset, size = offset+int64(len(part)), size-int64(len(part))
		}
		if err != nil {
			break
		}
	}
	if err = v.store.finishReading(r, err); err != nil {
		return 0, v.id.explain(err)
	}
	return n, nil
}

// A pageCache holds the page that a read is in. Once the read has gone backwards
// it also holds those it has been in, up to a limit.
type pageCache struct {
	number int64
	page   page
	seen   map[int64]page
}

func (c *pageCache) turnTo(v *View, at place) (err error) {
	const mostPages = 256
	if at.number == c.number {
		return nil
	}
	if at.number < c.number && c.seen == nil || len(c.seen) == mostPages {
		c.seen = map[int64]page{}
	}
	p, ok := c.seen[at.number]
	if !ok {
		if p, err = v.page(at); err == nil && c.seen != nil {
			c.seen[at.number] = p
		}
	}
	c.number, c.page = at.number, p
	return err
}

func (v *View) page(at place) (page, error) {
	if at.shelf == present && at.start() >= v.header.size {
		return page{}, nil
	}
	if at == v.recent.at {
		return v.recent.page, nil
	}
	p, _, err := lookUp(v.index, at.key(v.id), decodePage)
	if err == nil && at.shelf == present {
		v.recent = recentPage{at, p}
	}
	return p, err
}

// eachPage visits the stored pages of a shelf that meet a span, in order.
func (v *View) eachPage(on shelf, within span, visit func(place, page) (more bool, err error)) error {
	if on == present {
		within.end = min(within.end, v.header.size)
	}
	if within.size() <= 0 {
		return nil
	}
	first, end := place{on, within.start / pageSize}, place{on, (within.end-1)/pageSize + 1}
	if end.number-first.number > 3 {
		return scan(v.index, first.key(v.id), end.key(v.id), func(key, record []byte) (bool, error) {
			_, at, err := parsePageKey(key)
			if err != nil {
				return false, err
			}
			p, err := decodePage(record)
			if err != nil {
				return false, err
			}
			return visit(at, p)
		})
	}
	for at, more := first, true; more && at != end; at.number++ { // look-ups cost less than an iterator
		p, err := v.page(at)
		if err == nil && len(p.extents) > 0 {
			more, err = visit(at, p)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Stored yields the longest ranges within [from, to) that are not holes, in
// ascending order, until yield returns false.
func (v *View) Stored(from, to int64, yield func(offset, size int64) bool) error {
	if err := v.checkNotRemoved(); err != nil {
		return err
	}
	var open span
	more := true
	err := v.eachPage(present, span{max(from, 0), max(to, 0)}, func(at place, p page) (bool, error) {
		for _, e := range p.clip(at.inPage(from), at.inPage(to)).extents {
			if start := at.start() + int64(e.start); start != open.end {
				more = more && (open.size() == 0 || yield(open.start, open.size()))
				open = span{start, start}
			}
			open.end += int64(e.size)
		}
		return more, nil
	})
	if err == nil && more && open.size() > 0 {
		yield(open.start, open.size())
	}
	return v.id.explain(err)
}

// eachNamed visits the object's notes or keeps.
func (v *View) eachNamed(tag byte, from, to string, visit func(key string, record []byte) (more bool, err error)) error {
	end := objectKey(tag, v.id, to)
	if to == "" {
		end = after(end)
	}
	return scan(v.index, objectKey(tag, v.id, from), end, func(key, record []byte) (bool, error) {
		return visit(string(key[objectKeySize:]), record)
	})
}
