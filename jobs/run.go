package jobs

import (
	"context"
	"errors"
	"runtime"
	"sync"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/jobs/internal/post"
)

// MaxLocalRanks is the most ranks that Run starts inside one process.
const MaxLocalRanks = 1024

// ErrOtherRank marks an error that began on another rank. Under a launcher
// exactly one process of a failed job gets an error without this mark from Run,
// so a program can print it once.
var ErrOtherRank = post.ErrOtherRank

// Run calls body once for each rank, and returns when all ranks have returned.
// If any of them fails, so does Run, in every process.
//
// Under a launcher this process is one rank, and ranks is ignored. Otherwise Run
// starts that many goroutines; zero means one.
func Run(ctx context.Context, ranks int, body func(ctx context.Context, comm Comm) error) error {
	if ranks < 0 || ranks > MaxLocalRanks {
		return errs.New(errs.Invalid, "cannot run %d ranks in one process; use 1 to %d", ranks, MaxLocalRanks)
	}
	return runLocal(ctx, max(ranks, 1), body)
}

func runLocal(ctx context.Context, ranks int, body func(context.Context, Comm) error) error {
	workers := (runtime.GOMAXPROCS(0) + ranks - 1) / ranks
	results := make([]error, ranks)
	var running sync.WaitGroup
	for rank, office := range post.InMemory(ctx, ranks) {
		running.Go(func() {
			// This stands if body calls runtime.Goexit, as a test's Fatal does.
			err := errs.New(errs.Canceled, "rank %d ended without returning", rank)
			defer func() {
				if panicked := recover(); panicked != nil {
					panic(panicked)
				}
				results[rank] = office.Leave(err)
			}()
			err = body(office.Context(), newWorld(office, workers))
		})
	}
	running.Wait()
	for _, err := range results {
		if !errors.Is(err, ErrOtherRank) {
			return err
		}
	}
	return results[0]
}

// Workers returns how many goroutines this rank should keep busy: its share of
// the cores, and at least one. It may differ from rank to rank.
func Workers(c Comm) int {
	if c, ok := c.(*comm); ok {
		return c.workers
	}
	return runtime.GOMAXPROCS(0)
}
