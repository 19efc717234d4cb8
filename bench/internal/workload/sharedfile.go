package workload

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/pfs"
	"github.com/nasd/nasd/sio"
)

// SharedRanks is how many ranks use a shared file at once, unless a pattern says otherwise, and at most.
const SharedRanks, mostSharedRanks = 2, 4

// RankFile is one rank's opening of a shared file.
type RankFile interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
}

// SharedFile is a file that each rank opens for itself.
type SharedFile struct {
	open   func(ctx context.Context, rank int, write bool) (RankFile, error)
	Sync   func(context.Context, RankFile) error
	Remove func(context.Context) error
}

// SharedLocalFile is a file in a directory of this machine, which may be a mount.
func SharedLocalFile(dir, name string) SharedFile {
	path := filepath.Join(dir, name)
	return SharedFile{
		open: func(_ context.Context, _ int, write bool) (RankFile, error) {
			if write {
				return os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
			}
			return os.Open(path)
		},
		Sync:   func(_ context.Context, f RankFile) error { return f.(*os.File).Sync() },
		Remove: func(context.Context) error { return os.Remove(path) },
	}
}

// SharedClusterFile gives each rank a client, and so connections, of its own.
func SharedClusterFile(ctx context.Context, l *lab.Lab, cluster, name, layout string) (SharedFile, error) {
	var clients [mostSharedRanks]*pfs.Client
	for rank := range clients {
		client, err := pfs.Connect(ctx, cluster)
		if err != nil {
			return SharedFile{}, err
		}
		clients[rank] = client
		l.Cleanup(client.Close)
	}
	return SharedFile{
		open: func(ctx context.Context, rank int, write bool) (RankFile, error) {
			return clients[rank].Open(ctx, name, pfs.Options{Create: write, Layout: layout})
		},
		Sync: func(ctx context.Context, f RankFile) error { return f.(*pfs.File).Sync(ctx) },
		Remove: func(ctx context.Context) error {
			if err := clients[0].Remove(ctx, name); err != nil {
				return err
			}
			_, err := l.NASD(ctx, cluster, "df") // which waits for the drives to drop it
			return err
		},
	}, nil
}

// WeaklyCached is the same file of a cluster, opened through sio with weak caching.
func WeaklyCached(ctx context.Context, l *lab.Lab, file SharedFile, cluster, name, layout string) (SharedFile, error) {
	var clients [mostSharedRanks]*sio.Client
	for rank := range clients {
		client, err := sio.Connect(ctx, cluster)
		if err != nil {
			return SharedFile{}, err
		}
		clients[rank] = client
		l.Cleanup(client.Close)
	}
	file.open = func(ctx context.Context, rank int, write bool) (RankFile, error) {
		return clients[rank].Open(ctx, name, sio.Options{Create: write, Layout: layout, Caching: sio.Weak})
	}
	file.Sync = func(ctx context.Context, f RankFile) error { return f.(*sio.File).Sync(ctx) }
	return file, nil
}

// RecordPattern is a file of equal records that the ranks take in turn, one
// call for each.
type RecordPattern struct {
	RecordSize, Records int64
	noise               []byte
	ranks               int64
}

// noiseStarts is how many different records there are. It is prime.
const noiseStarts = 65521

// NewRecordPattern returns a pattern of about so many bytes.
func NewRecordPattern(recordSize, about int64) RecordPattern {
	p := RecordPattern{recordSize, max(about/recordSize, SharedRanks), make([]byte, recordSize+noiseStarts), SharedRanks}
	_, _ = rand.NewChaCha8([32]byte{}).Read(p.noise) // it never fails
	return p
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
