package manager

import (
	"cmp"
	"context"
	"slices"

	"github.com/nasd/nasd/cheops/internal/extent"
	"github.com/nasd/nasd/internal/meta"
)

// snapshot is a file's index at one moment, and what the cleaner has made of it.
type snapshot struct {
	*object
	index   extent.Index
	showing map[*extent.Entry]*showing // of each entry that is not dropped yet
	// disordered holds the starts of the windows of the file, each a longest run,
	// that lie in too many pieces and share nothing with a clone.
	disordered []int64
	moved      bool // the cleaner has added entries since
}

// showing is what shows of an entry.
type showing struct {
	pattern extent.Pattern
	bytes   int64 // that have not been copied yet
	sharers int   // the files on its run's access list
}

func (m *Manager) takeSnapshot(ctx context.Context, id uint64) (*snapshot, error) {
	const mostSharers = 64
	o, err := m.loadObject(ctx, id)
	if err != nil {
		return nil, err
	}
	s := &snapshot{object: o, showing: map[*extent.Entry]*showing{}}
	err = m.eachEntry(ctx, id, func(e *extent.Entry) {
		if e.Number <= o.file.number {
			s.index.Add(e)
			s.showing[e] = new(showing)
		}
	})
	for page := range slices.Chunk(s.index.Entries(), pageSize) {
		err = cmp.Or(err, m.store.View(ctx, func(r meta.Reader) error {
			for _, e := range page {
				files, err := members(r, e.Run, mostSharers)
				if s.showing[e].sharers = len(files); err != nil {
					return err
				}
			}
			return nil
		}))
	}
	if err != nil {
		return nil, err
	}
	return s, s.survey(ctx)
}

// survey finds what shows of each entry, and which windows are out of order.
func (s *snapshot) survey(ctx context.Context) error {
	const fewBreaks = 3
	var last extent.Piece
	var start, bytes, pieces, breaks int64
	shared, window := false, s.shape().MaxRun()
	judge := func() {
		if !shared && breaks > fewBreaks+bytes/s.unit+2*pieces/extent.MaxRanges {
			s.disordered = append(s.disordered, start)
		}
	}
	for piece := range s.index.Resolve(0, s.file.size) {
		if piece.Entry.Zeros() {
			continue
		}
		shows := s.showing[piece.Entry]
		shows.pattern.Add(piece.Offset, piece.Size)
		shows.bytes += piece.Size
		if piece.Offset >= start+window {
			judge()
			start, bytes, pieces, breaks = piece.Offset-piece.Offset%window, 0, 0, 0
			shared = last.Offset+last.Size > start && s.showing[last.Entry].sharers > 1
			if ctx.Err() != nil {
				return ctx.Err()
			}
		}
		if piece.Entry != last.Entry || piece.Skip != last.Skip+last.Size {
			breaks++
		}
		last, bytes, pieces, shared = piece, bytes+piece.Size, pieces+1, shared || shows.sharers > 1
	}
	judge()
	return nil
}

// wasteful reports whether copying what shows of an entry is worth it. A run
// that clones share is freed only when each has made its own copy.
func (s *snapshot) wasteful(e *extent.Entry, share int64) bool {
	shows := s.showing[e]
	switch {
	case shows == nil || e.Zeros():
		return false
	case shows.sharers > 1:
		return shows.bytes*int64(shows.sharers) <= e.Run.Size/2
	}
	return (e.Run.Size-shows.bytes)*share >= e.Run.Size
}
