package store

import (
	"slices"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/stride"
)

// KeepHoles has the Tx's writes leave every hole as it is, however small, for an
// object in which a hole does not mean zeros.
func (tx *Tx) KeepHoles() { tx.keepsHoles = true }

// Overdraw lets the Tx's writes go past the quota and into half of the disk's
// headroom. It is for a caller that is about to free more than it writes.
func (tx *Tx) Overdraw() { tx.overdraws = true }

// Holds reports whether every byte of a checked list is stored.
func (v *View) Holds(list []stride.Range) (bool, error) {
	var known span
	for offset, size := range stride.Pieces(list) {
		if offset < known.start || offset+size > known.end {
			known = span{}
			// To the end of the page, which later pieces are likely to be in.
			err := v.Stored(offset, (offset+size+pageSize-1)/pageSize*pageSize, func(start, length int64) bool {
				known = span{start, start + length}
				return false
			})
			if err != nil || known.start != offset || known.end < offset+size {
				return false, err
			}
		}
	}
	return true, nil
}

// DiscardList makes holes of the pieces of a checked list, changing each page
// once. It does not change the size.
func (tx *Tx) DiscardList(list []stride.Range) error {
	var spans []span
	for offset, size := range stride.Pieces(list) {
		if spans = append(spans, span{offset, offset + size}); len(spans) > MaxPieces {
			return errs.New(errs.Limit, "%v: a list has more pieces than the limit of %d", tx.id, MaxPieces)
		}
	}
	if spans = union(spans); len(spans) == 0 {
		return nil
	}
	return tx.change(func() error {
		return tx.eachPage(present, span{spans[0].start, spans[len(spans)-1].end}, func(at place, p page) (_ bool, err error) {
			spans = spans[max(0, slices.IndexFunc(spans, func(s span) bool { return s.end > at.start() })):]
			var top page
			for _, s := range spans {
				if s.start >= at.start()+pageSize {
					break
				}
				top.extents = append(top.extents, erasure(at.inPage(s.start), at.inPage(s.end)).extents...)
			}
			if len(top.extents) > 0 {
				_, err = tx.patch(at, p, top)
			}
			return true, err
		})
	})
}
