package sio

import (
	"unsafe"

	"github.com/nasd/nasd/drive"
)

// Number is the types that [Bytes] takes.
type Number interface {
	~int8 | ~int16 | ~int32 | ~int64 | ~int | ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~uint |
		~float32 | ~float64 | ~complex64 | ~complex128
}

// Bytes returns the memory of values as a buffer, in the machine's byte order.
// Nothing is copied: a read into the buffer changes values.
func Bytes[T Number](values []T) []byte {
	first := unsafe.SliceData(values)
	return unsafe.Slice((*byte)(unsafe.Pointer(first)), len(values)*int(unsafe.Sizeof(*first)))
}

// Buffer is memory that drives on the same machine fill directly, which saves a
// large read one copy. Bytes returns the memory, and Free must give it back.
type Buffer = drive.Buffer

// NewBuffer returns a Buffer of size zeros. Any []byte works in its place.
func NewBuffer(size int) *Buffer { return drive.NewBuffer(size) }
