package jobs_test

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/nasd/nasd/jobs"
)

func TestAllGatherOfMixedSizesAmongAnyNumberOfRanks(t *testing.T) {
	for _, ranks := range []int{4, 5, 6, 7, 8, 9, 17, 140} {
		// In the last round the relayed messages are too large to be sent unasked.
		for round, sizes := range [][]int{{0, 1, 127, 512}, {0, 9, 512, 513, 513, 33 << 10}, {512}} {
			if ranks > 17 && round == 1 {
				continue
			}
			rng, parts := rand.New(rand.NewPCG(uint64(ranks), 0)), make([][]byte, ranks)
			for rank := range parts {
				parts[rank] = bytes.Repeat([]byte{byte(rank)}, sizes[rng.IntN(len(sizes))])
			}
			err := jobs.Run(t.Context(), ranks, func(ctx context.Context, comm jobs.Comm) error {
				all, err := comm.AllGather(ctx, parts[comm.Rank()])
				for rank := 0; rank < ranks && err == nil; rank++ {
					if !bytes.Equal(all[rank], parts[rank]) {
						return fmt.Errorf("rank %d has the wrong part for rank %d", comm.Rank(), rank)
					}
				}
				return err
			})
			if err != nil {
				t.Errorf("%d ranks, sizes %v: %v", ranks, sizes, err)
			}
		}
	}
}
