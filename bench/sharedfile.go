package bench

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

	"github.com/nasd/nasd/pfs"
	"github.com/nasd/nasd/sio"
)

// How many ranks use a shared file at once, unless a pattern says otherwise, and at most.
const sharedRanks, mostSharedRanks = 2, 4

// rankFile is one rank's opening of a shared file.
type rankFile interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
}

// sharedFile is a file that each rank opens for itself.
type sharedFile struct {
	open   func(ctx context.Context, rank int, write bool) (rankFile, error)
	sync   func(context.Context, rankFile) error
	remove func(context.Context) error
}

func sharedLocalFile(dir, name string) sharedFile {
	path := filepath.Join(dir, name)
	return sharedFile{
		open: func(_ context.Context, _ int, write bool) (rankFile, error) {
			if write {
				return os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
			}
			return os.Open(path)
		},
		sync:   func(_ context.Context, f rankFile) error { return f.(*os.File).Sync() },
		remove: func(context.Context) error { return os.Remove(path) },
	}
}

// sharedClusterFile gives each rank a client, and so connections, of its own.
func (l *lab) sharedClusterFile(ctx context.Context, cluster, name, layout string) (sharedFile, error) {
	var clients [mostSharedRanks]*pfs.Client
	for rank := range clients {
		client, err := pfs.Connect(ctx, cluster)
		if err != nil {
			return sharedFile{}, err
		}
		clients[rank] = client
		l.cleanup(client.Close)
	}
	return sharedFile{
		open: func(ctx context.Context, rank int, write bool) (rankFile, error) {
			return clients[rank].Open(ctx, name, pfs.Options{Create: write, Layout: layout})
		},
		sync: func(ctx context.Context, f rankFile) error { return f.(*pfs.File).Sync(ctx) },
		remove: func(ctx context.Context) error {
			if err := clients[0].Remove(ctx, name); err != nil {
				return err
			}
			_, err := l.nasd(ctx, cluster, "df") // which waits for the drives to drop it
			return err
		},
	}, nil
}

// weaklyCached is the same file of a cluster, opened through sio with weak caching.
func (l *lab) weaklyCached(ctx context.Context, file sharedFile, cluster, name, layout string) (sharedFile, error) {
	var clients [mostSharedRanks]*sio.Client
	for rank := range clients {
		client, err := sio.Connect(ctx, cluster)
		if err != nil {
			return sharedFile{}, err
		}
		clients[rank] = client
		l.cleanup(client.Close)
	}
	file.open = func(ctx context.Context, rank int, write bool) (rankFile, error) {
		return clients[rank].Open(ctx, name, sio.Options{Create: write, Layout: layout, Caching: sio.Weak})
	}
	file.sync = func(ctx context.Context, f rankFile) error { return f.(*sio.File).Sync(ctx) }
	return file, nil
}

// recordPattern is a file of equal records that the ranks take in turn, one
// call for each.
type recordPattern struct {
	recordSize, records int64
	noise               []byte
	ranks               int64
}

// noiseStarts is how many different records there are. It is prime.
const noiseStarts = 65521

func newRecordPattern(recordSize, about int64) recordPattern {
	p := recordPattern{recordSize, max(about/recordSize, sharedRanks), make([]byte, recordSize+noiseStarts), sharedRanks}
	_, _ = rand.NewChaCha8([32]byte{}).Read(p.noise) // it never fails
	return p
}

// by returns the same file for another number of ranks.
func (p recordPattern) by(ranks int64) recordPattern {
	p.ranks = ranks
	return p
}

func (p recordPattern) bytes() int64 { return p.recordSize * p.records }

func (p recordPattern) record(n int64) []byte { return p.noise[n*64%noiseStarts:][:p.recordSize] }

// timeRanks returns the rate at which the ranks open, use and close the file.
func (p recordPattern) timeRanks(ctx context.Context, file sharedFile, write bool, use func(f rankFile, rank int64) error) (float64, error) {
	return megabytesPerSecond(p.bytes(), func() error {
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

func (p recordPattern) write(ctx context.Context, file sharedFile) (float64, error) {
	return p.timeRanks(ctx, file, true, func(f rankFile, rank int64) error {
		for n := rank; n < p.records; n += p.ranks {
			if _, err := f.WriteAt(p.record(n), n*p.recordSize); err != nil || ctx.Err() != nil {
				return errors.Join(err, ctx.Err())
			}
		}
		return file.sync(ctx, f)
	})
}

// read has each rank read and check the records that another wrote.
func (p recordPattern) read(ctx context.Context, file sharedFile) (float64, error) {
	return p.timeRanks(ctx, file, false, func(f rankFile, rank int64) error {
		buffer := make([]byte, p.recordSize)
		for n := (rank + 1) % p.ranks; n < p.records && ctx.Err() == nil; n += p.ranks {
			if got, err := f.ReadAt(buffer, n*p.recordSize); got < len(buffer) {
				return fmt.Errorf("record %d: %w", n, err)
			}
			if !bytes.Equal(buffer, p.record(n)) {
				return fmt.Errorf("record %d reads back wrong", n)
			}
		}
		return ctx.Err()
	})
}

// writer is a contender that writes and syncs a new file, which is then checked
// and removed.
func (p recordPattern) writer(name string, file sharedFile) contender {
	return contender{name: name, turn: func(ctx context.Context) (float64, error) {
		rate, err := p.write(ctx, file)
		if err == nil {
			_, err = p.read(ctx, file)
		}
		if err != nil {
			return 0, err
		}
		return rate, file.remove(ctx)
	}}
}

func (p recordPattern) reader(name string, file sharedFile) contender {
	return contender{name: name, turn: func(ctx context.Context) (float64, error) { return p.read(ctx, file) }}
}
