// Package prefetch decides which pages of a file to fetch before they are read.
// It watches the reads, and does no I/O itself.
package prefetch

import (
	"iter"
	"slices"
	"sync"

	"github.com/nasd/nasd/internal/stride"
	"github.com/nasd/nasd/sio/internal/lists"
)

// Pattern is what is known of the order of reads.
type Pattern int

// The patterns.
const (
	Unknown    Pattern = iota // read ahead once reads follow each other
	Sequential                // always read ahead
	Random                    // never read ahead
)

// Planner is safe for concurrent use.
type Planner struct {
	pageSize int64
	window   int // the most pages fetched and not yet read

	mu      sync.Mutex
	pattern Pattern
	run     struct{ start, end int64 } // of the reads that have followed each other
	ahead   int64                      // the first page not fetched for that run
	plan    *plan
}

// New returns a planner that stays at most window pages ahead of the reads.
func New(pageSize int64, window int, pattern Pattern) *Planner {
	return &Planner{pageSize: pageSize, window: window, pattern: pattern}
}

// SetPattern also ends the plan that Follow began.
func (p *Planner) SetPattern(pattern Pattern) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.pattern = pattern
	p.endPlan()
}

// Follow replaces the plan: the listed bytes will be read, in that order. It
// returns the pages to fetch now.
func (p *Planner) Follow(list []lists.Range) []int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.endPlan()
	p.plan = new(plan)
	p.plan.next, p.plan.stop = iter.Pull(lists.Pages(slices.Clone(list), p.pageSize))
	p.plan.refill(p.window)
	return p.plan.due(0)
}

func (p *Planner) endPlan() {
	if p.plan != nil {
		p.plan.stop()
		p.plan = nil
	}
}

// Observe notes a read, and returns the pages to fetch for later ones, and
// whether reads are said to be random.
func (p *Planner) Observe(list []lists.Range) (fetch []int64, random bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	random = p.pattern == Random
	switch {
	case p.plan != nil && p.plan.advance(lists.Pages(list, p.pageSize), p.window):
		return p.plan.due(p.window / 4), random
	case random:
		return nil, true
	}
	return p.readAhead(stride.Bounds(list)), false
}

// readAhead keeps as far ahead as twice the run so far, or the whole window if
// reads are said to be sequential. It fetches a quarter of that at a time.
func (p *Planner) readAhead(start, end int64) (fetch []int64) {
	next := (end + p.pageSize - 1) / p.pageSize
	follows := p.run.end > 0 && p.run.end <= start && start < p.run.end+p.pageSize
	if p.pattern == Sequential {
		follows = p.run.start <= start && next <= p.ahead
	}
	if !follows {
		p.run.start, p.ahead = start, next
	}
	p.run.end = end

	distance := int64(p.window)
	switch {
	case end == 0 || (end-start)/p.pageSize > distance/2:
		return nil // a read this large keeps every drive busy by itself
	case p.pattern == Sequential:
	case follows:
		distance = min(distance, 4+2*(end-p.run.start)/p.pageSize)
	default:
		return nil
	}
	if p.ahead = max(p.ahead, next); next+distance-p.ahead < distance/4 {
		return nil
	}
	for ; p.ahead < next+distance; p.ahead++ {
		fetch = append(fetch, p.ahead)
	}
	return fetch
}

// plan is a window that slides over the pages of announced reads.
type plan struct {
	next    func() (int64, bool)
	stop    func()
	coming  []int64 // from the page read last
	fetched int     // how many of coming have been handed out
	ended   bool
}

func (p *plan) refill(window int) {
	for len(p.coming) < window && !p.ended {
		page, more := p.next()
		if p.ended = !more; more {
			p.coming = append(p.coming, page)
		}
	}
}

// advance slides the window up to the pages being read, past any that the
// reader has skipped. It reports whether the read was in the plan.
func (p *plan) advance(pages iter.Seq[int64], window int) (planned bool) {
	for page := range pages {
		if i := slices.Index(p.coming, page); i >= 0 {
			p.coming, p.fetched, planned = p.coming[i:], max(p.fetched-i, 1), true
			p.refill(window)
		}
	}
	return planned
}

// due hands out the pages that have entered the window, once there are enough
// of them to make a worthwhile request.
func (p *plan) due(least int) []int64 {
	fresh := p.coming[p.fetched:]
	if len(fresh) < least && !p.ended {
		return nil
	}
	p.fetched = len(p.coming)
	return slices.Clone(fresh)
}
