package core

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/nasd/nasd/internal/rpc"
	"github.com/nasd/nasd/internal/wait"
	"github.com/nasd/nasd/pfs/internal/proto"
)

const (
	returnPause = 100 * time.Millisecond // in which closes gather
	maxReturns  = 1 << 16                // waiting; further grants are left to expire
)

// returns gives rights to write back to the manager, in the background and many
// to a call. One that is lost only keeps a file from being cached until it expires.
type returns struct {
	client *Client

	mu      sync.Mutex
	queue   []proto.Return // those being sent are still at its front
	running bool
}

func (r *returns) add(grant proto.Return) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.queue) < maxReturns {
		r.queue = append(r.queue, grant)
	}
	if !r.running {
		r.running = true
		go r.run(r.client.session.life)
	}
}

func (r *returns) run(life context.Context) {
	for more := true; more && wait.For(life, returnPause) == nil; {
		sent := r.send(life, rpc.DefaultTimeout)
		if life.Err() != nil {
			return
		}
		r.mu.Lock()
		r.queue = slices.Clone(r.queue[sent:])
		more = len(r.queue) > 0
		r.running = more
		r.mu.Unlock()
	}
}

// send tries to give back all that is queued, and returns how much that is. It
// does no harm to give a grant back twice.
func (r *returns) send(ctx context.Context, timeout time.Duration) int {
	r.mu.Lock()
	queued := slices.Clone(r.queue)
	r.mu.Unlock()
	for batch := range slices.Chunk(queued, proto.MaxReturns) {
		if _, err := aside(ctx, r.client, r.client.Manager, timeout, proto.GiveBack, batch); err != nil {
			break
		}
	}
	return len(queued)
}
