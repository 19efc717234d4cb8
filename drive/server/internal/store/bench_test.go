package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nasd/nasd/internal/stride"
)

// shapes are lists that follow each other through an object when moved on by step.
var shapes = []struct {
	name string
	list stride.Range
	step int64
}{
	{"512KiB", stride.Range{Size: 512 * kiB, Count: 1}, 512 * kiB},
	{"47008B", stride.Range{Size: 47008, Count: 1}, 47008},
	{"4KiB", stride.Range{Size: 4 * kiB, Count: 1}, 4 * kiB},
	{"1024x64B", stride.Range{Size: 64, Stride: kiB, Count: 1024}, miB},
}

func BenchmarkWriteThenSync(b *testing.B) {
	for _, shape := range shapes {
		b.Run(shape.name, func(b *testing.B) {
			s, r, data := create(b, b.TempDir(), Options{}), shape.list, noise(1, int(shape.list.Bytes()))
			b.SetBytes(r.Bytes())
			b.ResetTimer()
			for range b.N {
				must(b, s.Write(one, []stride.Range{r}, data))
				r.Offset += shape.step
			}
			must(b, s.Sync())
			b.StopTimer()
		})
	}
}

func BenchmarkCachedRead(b *testing.B) {
	const size = 64 * miB
	s := create(b, b.TempDir(), Options{})
	must(b, errors.Join(writeAt(s, one, 0, noise(1, size)), s.Sync()))
	for _, shape := range shapes {
		b.Run(shape.name, func(b *testing.B) {
			r, data := shape.list, make([]byte, shape.list.Bytes())
			b.SetBytes(r.Bytes())
			for b.Loop() {
				if _, err := s.Read(one, []stride.Range{r}, data); err != nil {
					b.Fatal(err)
				}
				r.Offset = (r.Offset + shape.step) % (size - miB)
			}
		})
	}
}

func BenchmarkSyncedWriters(b *testing.B) {
	s, data := create(b, b.TempDir(), Options{}), noise(1, 4*kiB)
	var left atomic.Int64
	var writers sync.WaitGroup
	left.Store(int64(b.N))
	b.ResetTimer()
	for i := range uint64(64) {
		writers.Go(func() {
			for offset := int64(0); left.Add(-1) >= 0; offset += 4 * kiB {
				if err := errors.Join(writeAt(s, ID{1, i}, offset, data), s.Sync()); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	writers.Wait()
	b.StopTimer()
}

// BenchmarkUndoableWrite does what a small write under parity asks of one drive.
func BenchmarkUndoableWrite(b *testing.B) {
	s, data := create(b, b.TempDir(), Options{}), noise(1, 4*kiB)
	for i := 0; b.Loop(); i++ {
		offset, key := rand.Int64N(64*miB), fmt.Sprint(i)
		must(b, s.Update(one, func(tx *Tx) error {
			_, _, err := tx.Note(key)
			return errors.Join(err, tx.SetNote(key, data[:40]), tx.Keep(key, offset, 4*kiB), tx.Write(stride.Span(offset, 4*kiB), data))
		}))
		must(b, s.Update(one, func(tx *Tx) error { return errors.Join(tx.DeleteNote(key), tx.Drop(key)) }))
	}
}

func BenchmarkFormatOpenClose(b *testing.B) {
	root := b.TempDir()
	for i := 0; b.Loop(); i++ {
		must(b, create(b, filepath.Join(root, fmt.Sprint(i)), Options{}).Close())
	}
}
