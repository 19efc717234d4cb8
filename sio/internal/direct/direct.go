// Package direct moves bytes between a memory list and a file list, caching
// nothing. Large pieces of memory go to and from the network as they are. Small
// or overlapping ones pass through a bounded buffer, a window at a time.
package direct

import (
	"context"
	"math"
	"math/bits"
	"sync"

	"github.com/nasd/nasd/sio/internal/lists"
)

const window = 16 << 20

// File is the part of pfs.File that moves data.
type File interface {
	ReadList(ctx context.Context, list []lists.Range, into ...[]byte) (int64, error)
	WriteList(ctx context.Context, list []lists.Range, from ...[]byte) error
}

// Read fills memory from the listed bytes, and counts those before the end.
func Read(ctx context.Context, file File, list []lists.Range, memory lists.Memory) (n int64, err error) {
	if pieces, ok := memory.Slices(); ok {
		return file.ReadList(ctx, list, pieces...)
	}
	err = eachWindow(list, memory.Size(), func(part []lists.Range, buffer []byte, position int64) error {
		found, err := file.ReadList(ctx, part, buffer)
		if err == nil {
			memory.Scatter(buffer, position)
		}
		n += found
		return err
	})
	if err != nil {
		return 0, err
	}
	return n, nil
}

// Write stores memory in the listed bytes.
func Write(ctx context.Context, file File, list []lists.Range, memory lists.Memory) error {
	if pieces, ok := memory.Slices(); ok {
		return file.WriteList(ctx, list, pieces...)
	}
	return eachWindow(list, memory.Size(), func(part []lists.Range, buffer []byte, position int64) error {
		memory.Gather(buffer, position)
		return file.WriteList(ctx, part, buffer)
	})
}

// eachWindow goes in list order, so that the later of two overlapping pieces wins.
func eachWindow(list []lists.Range, total int64, move func(part []lists.Range, buffer []byte, position int64) error) error {
	buffer, giveBack := Borrow(min(total, window))
	defer giveBack()
	cursor := lists.NewCursor(list)
	for position := int64(0); position < total; {
		part, size := cursor.Take(window, math.MaxInt)
		if err := move(part, buffer[:size], position); err != nil {
			return err
		}
		position += size
	}
	return nil
}

// pools[i] holds buffers of 1<<i bytes.
var pools [64]sync.Pool

// Borrow returns a buffer with arbitrary contents, and the way to give it back.
func Borrow(size int64) (buffer []byte, giveBack func()) {
	class := bits.Len64(uint64(max(size, 1) - 1))
	whole, _ := pools[class].Get().(*[]byte)
	if whole == nil {
		whole = new(make([]byte, 1<<class))
	}
	return (*whole)[:size], func() { pools[class].Put(whole) }
}
