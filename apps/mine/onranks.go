package mine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/nasd/nasd/apps/mine/internal/baskets"
	"github.com/nasd/nasd/apps/mine/internal/count"
	"github.com/nasd/nasd/apps/mine/internal/input"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/jobs"
)

// rankCounter is client mode: each rank reads and counts its share of the input.
// If the share fits in memory once decoded, only the first pass reads.
type rankCounter struct {
	*job
	parts []input.Part
	alone jobs.Comm // of this rank only, for its private parts
	share int64     // about how many bytes this rank reads
	texts []*baskets.Text
	cache *baskets.Cache
}

func (j *job) newRankCounter(ctx context.Context, parts []input.Part) (*rankCounter, error) {
	alone, err := j.comm.Split(ctx, j.comm.Rank(), 0)
	c := &rankCounter{job: j, parts: parts, alone: alone, texts: make([]*baskets.Text, j.memory.workers)}
	for _, p := range parts {
		if p.Private {
			c.share += p.Size
		} else {
			c.share += p.Size / int64(j.comm.Size())
		}
	}
	return c, err
}

// pass gives this rank's baskets to that many workers.
func (c *rankCounter) pass(ctx context.Context, workers int, take func(worker int, b baskets.Batch)) error {
	progress := c.beginPass(c.share, false)
	defer progress.end()
	if c.cache != nil {
		return c.cache.Replay(ctx, workers, take, func(share float64) { progress.done.Store(int64(share * float64(c.share))) })
	}
	for _, p := range c.parts {
		before := progress.done.Load()
		if err := c.scan(ctx, p, workers, take, progress); err != nil {
			return err
		}
		read := progress.done.Load() - before
		if c.summary.BytesRead += read; inCluster(p) {
			c.summary.NetworkBytes += read
		}
	}
	return nil
}

func (c *rankCounter) scan(ctx context.Context, p input.Part, workers int, take func(int, baskets.Batch), progress *passProgress) error {
	comm := c.comm
	if p.Private {
		comm = c.alone
	}
	options := jobs.ScanOptions{Framing: baskets.Framing(isPacked(p)), Workers: workers, Memory: c.memory.forReading()}
	if c.options.Memory > 0 && c.options.Memory < 128<<20 {
		options.ChunkSize = 512 << 10
	}
	decoders := make([]baskets.Decoder, workers)
	locate := sync.OnceValue(func() error { return badLine(context.WithoutCancel(ctx), p) })
	return jobs.Scan(ctx, comm, p.Source, options, func(worker int, _ int64, records []byte) error {
		if decoders[worker] == nil {
			decoders[worker] = c.decoder(p, worker)
		}
		err := decoders[worker].Decode(records, func(b baskets.Batch) { take(worker, b) })
		if errors.Is(err, errs.Invalid) {
			err = locate()
		}
		if err != nil {
			return fmt.Errorf("%s: %w", p.Name, err)
		}
		progress.done.Add(int64(len(records)))
		return nil
	})
}

// decoder keeps a worker's text decoder, with its table of ids, for the whole run.
func (c *rankCounter) decoder(p input.Part, worker int) baskets.Decoder {
	if isPacked(p) {
		return baskets.NewBlocks(p.Names)
	}
	if c.texts[worker] == nil {
		c.texts[worker] = baskets.NewText()
	}
	return c.texts[worker]
}

func (c *rankCounter) countItems(ctx context.Context) (int64, map[string]int64, error) {
	counters, room := make([]count.Items, c.memory.workers), c.memory.forCache()
	if c.options.MaxSize == 1 && c.options.Target != Closed && c.options.Target != Maximal || c.share/4 > room {
		room = 0 // no pass follows, or it cannot fit
	}
	cache := baskets.NewCache(len(counters), room)
	err := c.pass(ctx, len(counters), func(worker int, b baskets.Batch) {
		counters[worker].Take(b)
		cache.Add(worker, b)
	})
	if err != nil {
		return 0, nil, err
	}
	if cache.Complete() {
		c.cache = cache
	}
	total := &counters[0]
	for i := range counters[1:] {
		n, counts, err := counters[1+i].Totals()
		if err != nil {
			return 0, nil, err
		}
		total.Add(n, counts)
	}
	if c.comm.Size() > 1 {
		if total, err = c.shareItems(ctx, total); err != nil {
			return 0, nil, err
		}
	}
	return total.Totals()
}

// shareItems returns the sum of all ranks' counts, on every rank.
func (c *rankCounter) shareItems(ctx context.Context, own *count.Items) (*count.Items, error) {
	var result []byte
	err := c.combine(ctx, own)
	if err == nil && c.leads() {
		result, err = own.Result()
	}
	if err == nil {
		result, err = c.comm.Broadcast(ctx, 0, result)
	}
	if err != nil || c.leads() {
		return own, err
	}
	sum := new(count.Items)
	return sum, sum.Merge(result)
}

type mergeable interface {
	Result() ([]byte, error)
	Merge(result []byte) error
}

// combine adds the other ranks' counts to own, on rank 0.
func (c *rankCounter) combine(ctx context.Context, own mergeable) error {
	result, err := own.Result()
	if err != nil {
		return err
	}
	results, err := c.comm.Gather(ctx, 0, result)
	for rank, result := range results {
		if err == nil && rank != c.comm.Rank() {
			err = own.Merge(result)
		}
	}
	return err
}

func (c *rankCounter) answer(ctx context.Context, q count.Request) (*count.Tally, error) {
	plan := count.NewPlan(q, c.items.numbers, c.items.size())
	counters := make([]*count.Counter, max(min(int64(c.memory.workers), c.memory.forCounts()/int64(5*q.Cells())), 1))
	for i := range counters {
		counters[i] = plan.NewCounter(ctx)
	}
	if err := c.pass(ctx, len(counters), func(worker int, b baskets.Batch) { counters[worker].Take(b) }); err != nil {
		return nil, err
	}
	total, err := counters[0].Tally()
	for _, counter := range counters[1:] {
		tally, failure := counter.Tally()
		if err = failure; err != nil {
			break
		}
		total.Absorb(tally)
	}
	if err != nil || c.comm.Size() == 1 {
		return total, err
	}
	return total, c.combine(ctx, total)
}

// load returns every rank's baskets, normalized and cut down to the items that
// count least or more. Baskets with none of them are left out.
func (c *rankCounter) load(ctx context.Context, least int64) ([]uint32, error) {
	loaders := make([]*baskets.Loader, c.memory.workers)
	for i := range loaders {
		loaders[i] = baskets.NewLoader(func(name []byte) uint32 {
			if number := c.items.numbers[string(name)]; c.items.counts[number] >= least {
				return number
			}
			return 0
		})
	}
	if err := c.pass(ctx, len(loaders), func(worker int, b baskets.Batch) { loaders[worker].Take(b) }); err != nil {
		return nil, err
	}
	var pieces [][]uint32
	for _, loader := range loaders {
		pieces = append(pieces, loader.Pieces()...)
	}
	if c.comm.Size() == 1 {
		return slices.Concat(pieces...), nil
	}
	shares, err := c.comm.AllGather(ctx, baskets.Marshal(pieces))
	return baskets.Unmarshal(shares), err
}
