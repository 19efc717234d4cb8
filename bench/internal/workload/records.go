package workload

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/bench/internal/lab"
)

// RecordPattern is a file of equal records that the ranks take in turn, one
// call for each.
type RecordPattern struct {
	RecordSize, Records int64
	noise               []byte
	ranks               int64
}

// HardRecord is the size of a record in IOR's hard pattern, which aligns with nothing.
const HardRecord = 47_008

// noiseStarts is how many different records there are. It is prime.
const noiseStarts = 65521

// NewRecordPattern returns a pattern of about so many bytes.
func NewRecordPattern(recordSize, about int64) RecordPattern {
	return RecordPattern{recordSize, max(about/recordSize, SharedRanks), RandomBytes(recordSize + noiseStarts), SharedRanks}
}

// By returns the same file for another number of ranks.
func (p RecordPattern) By(ranks int64) RecordPattern {
	p.ranks = ranks
	return p
}

// Bytes returns the size of the file.
func (p RecordPattern) Bytes() int64 { return p.RecordSize * p.Records }

// Record returns the bytes of record n.
func (p RecordPattern) Record(n int64) []byte { return p.noise[n*64%noiseStarts:][:p.RecordSize] }

// TimeRanks returns the rate at which the ranks open, use and close the file.
func (p RecordPattern) TimeRanks(ctx context.Context, file SharedFile, write bool, use func(f RankFile, rank int64) error) (float64, error) {
	return lab.MegabytesPerSecond(p.Bytes(), func() error {
		var ranks errgroup.Group
		for rank := range int(p.ranks) {
			ranks.Go(func() error {
				f, err := file.open(ctx, rank, write)
				if err != nil {
					return err
				}
				return errors.Join(use(f, int64(rank)), f.Close())
			})
		}
		return ranks.Wait()
	})
}

// Write has the ranks write and sync the file, and returns their MB/s.
func (p RecordPattern) Write(ctx context.Context, file SharedFile) (float64, error) {
	return p.TimeRanks(ctx, file, true, func(f RankFile, rank int64) error {
		for n := rank; n < p.Records; n += p.ranks {
			if _, err := f.WriteAt(p.Record(n), n*p.RecordSize); err != nil || ctx.Err() != nil {
				return errors.Join(err, ctx.Err())
			}
		}
		return file.Sync(ctx, f)
	})
}

// Read has each rank read and check the records that another wrote.
func (p RecordPattern) Read(ctx context.Context, file SharedFile) (float64, error) {
	return p.TimeRanks(ctx, file, false, func(f RankFile, rank int64) error {
		buffer := make([]byte, p.RecordSize)
		for n := (rank + 1) % p.ranks; n < p.Records && ctx.Err() == nil; n += p.ranks {
			if got, err := f.ReadAt(buffer, n*p.RecordSize); got < len(buffer) {
				return fmt.Errorf("record %d: %w", n, err)
			}
			if !bytes.Equal(buffer, p.Record(n)) {
				return fmt.Errorf("record %d reads back wrong", n)
			}
		}
		return ctx.Err()
	})
}

// Writer is a contender that writes and syncs a new file, which is then checked
// and removed.
func (p RecordPattern) Writer(name string, file SharedFile) lab.Contender {
	return lab.Contender{Name: name, Turn: func(ctx context.Context) (float64, error) {
		rate, err := p.Write(ctx, file)
		if err == nil {
			_, err = p.Read(ctx, file)
		}
		if err != nil {
			return 0, err
		}
		return rate, file.Remove(ctx)
	}}
}

// Reader is a contender that reads and checks a file that has been written.
func (p RecordPattern) Reader(name string, file SharedFile) lab.Contender {
	return lab.Contender{Name: name, Turn: func(ctx context.Context) (float64, error) { return p.Read(ctx, file) }}
}
