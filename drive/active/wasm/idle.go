package wasm

import (
	"slices"
	"sync"
	"time"
)

const (
	maxIdleWorkers = 8
	maxIdleTime    = 10 * time.Minute
)

// idle is the process's cache of compiled kernels.
var idle idleWorkers

// idleWorkers holds workers that have compiled a module and run no instance.
type idleWorkers struct {
	mu      sync.Mutex
	workers []idleWorker // the oldest first
}

type idleWorker struct {
	*worker
	expiry *time.Timer
}

func (c *idleWorkers) put(w *worker) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.workers = append(c.workers, idleWorker{w, time.AfterFunc(maxIdleTime, func() {
		if c.remove(func(other *worker) bool { return other == w }) != nil {
			w.kill()
		}
	})})
	if len(c.workers) > maxIdleWorkers {
		c.workers[len(c.workers)-maxIdleWorkers-1].expiry.Reset(0)
	}
}

// take returns a living worker for the module, or nil.
func (c *idleWorkers) take(key moduleKey) *worker {
	for {
		w := c.remove(func(w *worker) bool { return w.key == key })
		if w == nil || w.alive() {
			return w
		}
		w.kill()
	}
}

func (c *idleWorkers) remove(matches func(*worker) bool) *worker {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i, w := range slices.Backward(c.workers) {
		if matches(w.worker) {
			w.expiry.Stop()
			c.workers = slices.Delete(c.workers, i, i+1)
			return w.worker
		}
	}
	return nil
}
