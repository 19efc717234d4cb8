package drive

import (
	"context"
	"time"

	"github.com/nasd/nasd/internal/stride"
)

// Range is a struct of four int64 fields: Count pieces of Size bytes, the first
// at Offset and each next one Stride bytes further. Stride may be zero or
// negative. A list of ranges names its pieces' bytes in list order.
type Range = stride.Range

// Object is an array of bytes with attributes. A drive offers it for one of its
// objects, and Cheops for an object that is spread over many drives.
//
// Its methods are safe for concurrent use. The buffers of a call count as one
// run of bytes, whose length must equal the total of the list. They belong to
// the caller again as soon as the call returns, also after an error.
type Object interface {
	// Read fills all of into. Holes and bytes past the end read as zeros; n is
	// how many of the listed bytes lie before the end.
	Read(ctx context.Context, list []Range, into ...[]byte) (n int64, err error)
	// Write stores the listed bytes, and extends the object to the last of
	// them. Where pieces overlap the later one wins. Once Write returns, every
	// reader sees the bytes.
	Write(ctx context.Context, list []Range, from ...[]byte) error
	// Attr returns the object's attributes.
	Attr(ctx context.Context) (Attr, error)
	// Truncate sets the size, dropping bytes or adding a hole.
	Truncate(ctx context.Context, size int64) error
	// Reserve sets capacity aside, so that writing the first size bytes is not
	// refused for lack of space. It does not change the object's size.
	Reserve(ctx context.Context, size int64) error
	// Sync makes every change that has returned survive power loss. It fails
	// if a change made through this Object may have been lost.
	Sync(ctx context.Context) error
}

// Attr holds the attributes that every Object has.
type Attr struct {
	Size     int64     // one past the last byte
	Used     int64     // bytes stored, holes left out
	Reserved int64     // capacity set aside by Reserve
	Created  time.Time // zero if nothing was ever written
	Modified time.Time // of the last Write or Truncate, by the drive's clock
}
