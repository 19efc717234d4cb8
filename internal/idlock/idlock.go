// Package idlock locks things by their numbers.
package idlock

import (
	"context"
	"math"
	"sync"

	"golang.org/x/sync/semaphore"
)

// Table is a readers-writer lock for each number, which takes memory only
// while it is held or waited for. The zero value is ready to use.
type Table struct {
	mu   sync.Mutex
	used map[uint64]*lock
}

type lock struct {
	*semaphore.Weighted
	users int
}

const wholeLock = math.MaxInt32

// Share waits until nobody owns the lock.
func (l *Table) Share(ctx context.Context, id uint64) (release func(), err error) {
	return l.acquire(ctx, id, 1)
}

// Own waits until nobody else holds the lock.
func (l *Table) Own(ctx context.Context, id uint64) (release func(), err error) {
	return l.acquire(ctx, id, wholeLock)
}

func (l *Table) acquire(ctx context.Context, id uint64, weight int64) (release func(), err error) {
	held := l.use(id, +1)
	if err := held.Acquire(ctx, weight); err != nil {
		l.use(id, -1)
		return nil, err
	}
	return func() {
		held.Release(weight)
		l.use(id, -1)
	}, nil
}

func (l *Table) use(id uint64, change int) *lock {
	l.mu.Lock()
	defer l.mu.Unlock()
	held := l.used[id]
	if held == nil {
		if l.used == nil {
			l.used = map[uint64]*lock{}
		}
		held = &lock{Weighted: semaphore.NewWeighted(wholeLock)}
		l.used[id] = held
	}
	if held.users += change; held.users == 0 {
		delete(l.used, id)
	}
	return held
}
