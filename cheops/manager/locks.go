package manager

import (
	"context"
	"math"
	"sync"

	"golang.org/x/sync/semaphore"
)

// objectLocks is a readers-writer lock for each object, which takes memory only
// while it is held or waited for. The zero value is ready to use.
type objectLocks struct {
	mu   sync.Mutex
	used map[uint64]*objectLock
}

type objectLock struct {
	*semaphore.Weighted
	users int
}

const wholeLock = math.MaxInt32

func (l *objectLocks) share(ctx context.Context, id uint64) (release func(), err error) {
	return l.acquire(ctx, id, 1)
}

func (l *objectLocks) own(ctx context.Context, id uint64) (release func(), err error) {
	return l.acquire(ctx, id, wholeLock)
}

func (l *objectLocks) acquire(ctx context.Context, id uint64, weight int64) (release func(), err error) {
	lock := l.use(id, +1)
	if err := lock.Acquire(ctx, weight); err != nil {
		l.use(id, -1)
		return nil, err
	}
	return func() {
		lock.Release(weight)
		l.use(id, -1)
	}, nil
}

func (l *objectLocks) use(id uint64, change int) *objectLock {
	l.mu.Lock()
	defer l.mu.Unlock()
	lock := l.used[id]
	if lock == nil {
		if l.used == nil {
			l.used = map[uint64]*objectLock{}
		}
		lock = &objectLock{Weighted: semaphore.NewWeighted(wholeLock)}
		l.used[id] = lock
	}
	if lock.users += change; lock.users == 0 {
		delete(l.used, id)
	}
	return lock
}
