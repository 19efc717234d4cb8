// Package cache is the weak caching mode of one open file.
//
// Reads and writes are kept apart. Writes queue in batches that hold exactly the
// bytes written, so a neighbour's bytes are never written back. Reads are served
// from pages, which are never dirty. Three rules make a client see its own writes:
//
//   - A write also patches the pages it meets, and drops those being loaded.
//   - A read from the drives first waits for the batches that it overlaps.
//   - A page holds only bytes that were before the end of the file. A read that
//     goes past them goes to the drives, so the end is never stale.
//
// One mutex guards everything. It is held while bytes are copied, so no page
// needs pinning, and never while waiting.
package cache

import (
	"container/list"
	"context"
	"sync"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/stride"
	"github.com/nasd/nasd/sio/internal/direct"
)

// PageSize is the unit in which data is read and kept.
const PageSize = 16 << 10

// Cache is safe for concurrent use.
type Cache struct {
	file      direct.File
	life      context.Context // of the work done in the background
	stop      context.CancelFunc
	running   sync.WaitGroup
	batchSize int64
	maxPages  int

	mu sync.Mutex
	// failure is why the first batch failed. That data is gone, so every later
	// call reports it.
	failure error
	closed  bool

	filling *batch
	flying  []*batch // being written, oldest first
	spare   [][]byte // buffers of finished batches

	pages     map[int64]*page
	recent    list.List // loaded pages, the last used at the front
	free      [][]byte  // buffers of dropped pages
	allocated int       // page buffers, wherever they are
}

// New returns a cache that takes memory as it needs it, up to budget bytes. It
// writes whole stripes where it can. A stripeSize of zero means that there will
// be no writes.
func New(file direct.File, budget, stripeSize int64) *Cache {
	c := &Cache{file: file, pages: map[int64]*page{}}
	c.life, c.stop = context.WithCancel(context.Background())
	if stripeSize > 0 {
		c.batchSize = min(budget/10, max(stripeSize, maxBatchSize))
		if c.batchSize > stripeSize {
			c.batchSize -= c.batchSize % stripeSize
		}
	}
	// The extra batch stands for the batches' lists.
	c.maxPages = int((budget - (maxBatches+1)*c.batchSize) / (PageSize + pageOverhead))
	return c
}

// Pages returns how many pages the cache can hold.
func (c *Cache) Pages() int { return c.maxPages }

func (c *Cache) usable() error {
	if c.closed {
		return errs.Closed
	}
	return c.failure
}

// Close writes what is queued, and lets go of all memory.
func (c *Cache) Close() error {
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	err := c.Flush(c.life, 0, stride.MaxOffset)
	c.stop()
	c.running.Wait()

	c.mu.Lock()
	defer c.mu.Unlock()
	c.pages, c.free, c.spare = nil, nil, nil
	c.recent.Init()
	return err
}

// await waits for each of the events.
func await(ctx context.Context, events []chan struct{}) error {
	for _, event := range events {
		select {
		case <-event:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
