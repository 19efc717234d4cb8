package store

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/sstable"

	"github.com/nasd/nasd/internal/errs"
)

const (
	indexDir        = "index"
	indexCacheSize  = 24 << 20 // the memtables count against it
	defaultMemTable = 4 << 20
)

func openIndex(fs *indexFS, o Options, create bool) (*pebble.DB, error) {
	options := &pebble.Options{
		FS:                  fs,
		FormatMajorVersion:  pebble.FormatColumnarBlocks,
		ErrorIfNotExists:    !create,
		CacheSize:           indexCacheSize,
		MemTableSize:        o.memTableSize,
		MaxManifestFileSize: 1 << 20,
		MaxOpenFiles:        256,
		DisableTableStats:   true,
		// On a full disk compactions wait, and deleting must not wait for them.
		L0StopWritesThreshold:       1000,
		MemTableStopWritesThreshold: 4,
		Logger:                      indexLogger{o.Log, fs.health},
		EventListener: &pebble.EventListener{
			BackgroundError: func(err error) { fs.stumbled(); o.Log.Warn("index upkeep failed", "error", err) },
			DataCorruption:  func(info pebble.DataCorruptionInfo) { o.Log.Error("index is corrupt", "file", info.Path) },
		},
	}
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	options.Levels[0].Compression = func() *sstable.CompressionProfile { return sstable.NoCompression }
	db, err := pebble.Open(fs.dir, options)
	if errors.Is(err, pebble.ErrDBDoesNotExist) {
		return nil, errs.New(errs.Corrupt, "the index is missing")
	}
	return db, indexError(err)
}

type indexLogger struct {
	log    *slog.Logger
	health *health
}

func (l indexLogger) Infof(string, ...any) {}

func (l indexLogger) Errorf(format string, args ...any) {
	l.log.Error("index: " + fmt.Sprintf(format, args...))
}

// Fatalf stops the store, and not the process. As indexFS hides failed writes to
// Pebble's logs, this is left with missing tables, which Pebble also reports to
// its caller.
func (l indexLogger) Fatalf(format string, args ...any) {
	_ = l.health.fail(fmt.Errorf(format, args...))
}

// indexError gives one of Pebble's errors its kind.
func indexError(err error) error {
	switch {
	case err == nil:
		return nil
	case pebble.IsCorruptionError(err):
		return errs.New(errs.Corrupt, "the index is corrupt: %w", err)
	}
	return diskError(fmt.Errorf("index: %w", err))
}

// lookUp decodes the record at key. decode must not keep its argument.
func lookUp[T any](index pebble.Reader, key []byte, decode func([]byte) (T, error)) (value T, found bool, err error) {
	record, closer, err := index.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return value, false, nil
	}
	if err != nil {
		return value, false, indexError(err)
	}
	defer closer.Close()
	value, err = decode(record)
	return value, err == nil, err
}

// scan visits the records with keys in [from, to), as they were when it began,
// for as long as visit asks for more. visit must not keep its arguments.
func scan(index pebble.Reader, from, to []byte, visit func(key, record []byte) (more bool, err error)) error {
	if string(from) >= string(to) {
		return nil
	}
	iter, err := index.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: to})
	if err != nil {
		return indexError(err)
	}
	defer iter.Close()
	for iter.First(); iter.Valid(); iter.Next() {
		record, err := iter.ValueAndErr()
		if err != nil {
			return indexError(err)
		}
		if more, err := visit(iter.Key(), record); err != nil || !more {
			return err
		}
	}
	return indexError(iter.Error())
}

func scanPrefix(index pebble.Reader, prefix []byte, visit func(key, record []byte) (more bool, err error)) error {
	return scan(index, prefix, after(prefix), visit)
}
