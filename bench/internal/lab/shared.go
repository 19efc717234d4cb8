package lab

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
)

// SharedVariable names a directory that the experiments of one run have in common,
// on the disk of their scratch directories. They keep there what is slow to make.
const SharedVariable = "NASD_BENCH_SHARED"

// Baskets generates a local file of about size bytes: 1,000 items, 10 a basket.
// It may be a link to a shared file, so it must not be changed.
func (l *Lab) Baskets(ctx context.Context, path string, size int64) error {
	generate := func(path string) error {
		_, err := l.NASD(ctx, "", "gen", "--size", strconv.FormatInt(size, 10), "--items", "1000", "--seed", "1", path)
		return err
	}
	if l.shared == "" {
		return generate(path)
	}
	kept := filepath.Join(l.shared, fmt.Sprintf("baskets-%d.dat", size))
	if _, err := os.Stat(kept); err != nil {
		if err := generate(kept); err != nil {
			return err
		}
	}
	return os.Link(kept, path)
}

// Once returns what measure returned for the same key in an earlier experiment of
// this run, and otherwise calls it. When turns are counted out, none is shared.
func Once[T any](l *Lab, key string, measure func() (T, error)) (value T, err error) {
	if l.shared == "" || !l.timeBoxed {
		return measure()
	}
	path := filepath.Join(l.shared, fmt.Sprintf("%x.json", sha256.Sum256([]byte(key))))
	if text, err := os.ReadFile(path); err == nil {
		l.Note("the turn of `%s` is that of an earlier experiment in this run", key)
		return value, json.Unmarshal(text, &value)
	}
	if value, err = measure(); err != nil {
		return value, err
	}
	text, err := json.Marshal(value)
	if err != nil {
		return value, err
	}
	return value, os.WriteFile(path, text, 0o600)
}
