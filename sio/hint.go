package sio

import (
	"context"
	"slices"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/pfs"
	"github.com/nasd/nasd/sio/internal/cache"
	"github.com/nasd/nasd/sio/internal/lists"
	"github.com/nasd/nasd/sio/internal/prefetch"
)

// A Hint tells a File how it will be read. It changes when data moves, and
// never what the caching mode promises: with [Weak] or [Strong] data is fetched into
// the file's cache, and without caching only into the drives' memory.
type Hint int

// The first three hints are about the whole file. They take no list, replace
// each other, and end an InOrder hint. The others are about the listed bytes, or
// the whole file if there is no list.
const (
	// Normal is the default: a cache reads ahead once reads follow each other.
	Normal Hint = iota
	// Sequential reads ahead from every read, also when reads skip forward.
	Sequential
	// Random fetches exactly the bytes that are read, and keeps none.
	Random
	// WillUse starts fetching the bytes now, as many as there is room for.
	WillUse
	// InOrder says that the bytes will be read in list order. They are fetched a
	// little ahead of the reads, so the list may be of any size. It replaces the
	// last InOrder hint.
	InOrder
	// DoneWith says that the bytes will not be read again soon, so that they make
	// room before any others.
	DoneWith
)

// Hint gives a hint, and does not wait. A wrong hint costs only time.
func (f *File) Hint(hint Hint, list ...Range) error {
	region, err := f.region(list)
	switch {
	case err != nil:
	case hint < Normal || hint > DoneWith:
		err = errs.New(errs.Invalid, "unknown hint %d", hint)
	case hint <= Random && len(list) > 0:
		err = errs.New(errs.Invalid, "the hints Normal, Sequential and Random are about the whole file, and take no list")
	default:
		f.hints.give(hint, region)
	}
	return f.failure("hint", err)
}

const (
	maxAhead  = 16 << 20 / cache.PageSize // pages fetched and not yet read
	maxAdvice = 16                        // messages on their way to the drives; more are dropped
)

// hints turns hints and reads into fetches.
type hints struct {
	file    *pfs.File
	cache   *cache.Cache // nil with NoCaching
	planner *prefetch.Planner
	normal  prefetch.Pattern

	life   context.Context
	stop   context.CancelFunc
	advice chan struct{}
}

func newHints(file *pfs.File, c *cache.Cache) *hints {
	// Without a cache, an unhinted read must cost nothing more.
	h, window := &hints{file: file, cache: c, normal: prefetch.Random, advice: make(chan struct{}, maxAdvice)}, maxAhead
	if c != nil {
		h.normal, window = prefetch.Unknown, min(window, c.Pages()/3)
	}
	h.planner = prefetch.New(cache.PageSize, window, h.normal)
	h.life, h.stop = context.WithCancel(context.Background())
	return h
}

func (h *hints) give(hint Hint, list []Range) {
	switch {
	case hint == Normal:
		h.planner.SetPattern(h.normal)
	case hint == Sequential:
		h.planner.SetPattern(prefetch.Sequential)
	case hint == Random:
		h.planner.SetPattern(prefetch.Random)
	case hint == InOrder:
		h.fetch(h.planner.Follow(list))
	case h.cache == nil:
		h.advise(slices.Clone(list), hint == WillUse)
	case hint == WillUse:
		h.fetch(lists.FirstPages(list, cache.PageSize, h.cache.Pages()))
	default:
		h.cache.Demote(list)
	}
}

// observe is called before each read, and reports whether reads are random.
func (h *hints) observe(list []Range) (random bool) {
	pages, random := h.planner.Observe(list)
	h.fetch(pages)
	return random
}

func (h *hints) fetch(pages []int64) {
	switch {
	case len(pages) == 0:
	case h.cache != nil:
		h.cache.Prefetch(pages)
	default:
		h.advise(lists.OfPages(pages, cache.PageSize), true)
	}
}

func (h *hints) advise(list []Range, needed bool) {
	select {
	case h.advice <- struct{}{}:
	default:
		return
	}
	go func() {
		_ = h.file.Advise(h.life, list, needed) // the read will meet whatever is wrong
		<-h.advice
	}()
}

func (h *hints) close() {
	h.stop()
	h.planner.SetPattern(prefetch.Random)
}
