package ioload

import (
	"context"
	"fmt"
	"slices"

	"github.com/nasd/nasd/pfs"
)

const hardFileSize = 3901

// mdtestEasy gives each rank a directory of its own, of empty files.
func mdtestEasy(r *rank, dir string) []phase {
	own := fmt.Sprint(dir, "/", r.comm.Rank())
	return slices.Concat(
		[]phase{{work: func(ctx context.Context) error { return r.names.Mkdir(ctx, own, pfs.Options{}) }}},
		r.filePhases(dir+"/", "/file.", 0),
		[]phase{{work: func(ctx context.Context) error { return r.names.Remove(ctx, own) }}})
}

// mdtestHard has all ranks make small files in one directory.
func mdtestHard(r *rank, dir string) []phase { return r.filePhases(dir+"/file.", ".", hardFileSize) }

// filePhases are those of files named before, a rank, between and a number.
func (r *rank) filePhases(before, between string, size int64) []phase {
	onFilesOf := func(name string, rank int, do func(context.Context, string, int64) error) phase {
		return phase{name, "files/s", float64(r.Files), func(ctx context.Context) (err error) {
			for n := 0; n < r.Files && err == nil; n++ {
				err = do(ctx, fmt.Sprint(before, rank, between, n), size)
			}
			return err
		}}
	}
	phases := []phase{onFilesOf("create", r.comm.Rank(), r.writeFile), onFilesOf("stat", r.neighbour(), r.statFile)}
	if size > 0 {
		phases = append(phases, onFilesOf("read", r.neighbour(), r.readFile))
	}
	return append(phases, onFilesOf("remove", r.neighbour(), func(ctx context.Context, name string, _ int64) error {
		return r.names.Remove(ctx, name)
	}))
}

func (r *rank) statFile(ctx context.Context, name string, size int64) error {
	info, err := r.names.Stat(ctx, name)
	if err != nil {
		return err
	}
	return verifySize(name, info.Size(), size)
}
