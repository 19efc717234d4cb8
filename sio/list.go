package sio

import (
	"slices"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/stride"
)

// Range is a struct of four int64 fields, Offset, Size, Stride and Count. It
// names Count pieces of Size bytes, the first at Offset and each next one Stride
// bytes after the start of the one before. Stride may be zero or negative. A
// Range whose Size or Count is zero is empty.
type Range = stride.Range

// Span returns the list of the size bytes at offset.
func Span(offset, size int64) []Range { return stride.Span(offset, size) }

// maxBlockRanges keeps a list from Block under 512 MiB.
const maxBlockRanges = 1 << 24

// Block returns the list of a block within an array that starts at offset zero
// and is stored in row-major order, as Go and C store it. The array has shape[d]
// elements along dimension d, and the block has the extent[d] that begin at
// corner[d]. For Fortran's order, reverse all three.
//
// It serves as a file list for one rank's part of a global array, and as a
// memory list for the inside of an array with a halo.
func Block(elementSize int, shape, corner, extent []int) ([]Range, error) {
	axes, offset, err := blockAxes(int64(elementSize), shape, corner, extent)
	if err != nil {
		return nil, err
	}
	if slices.Contains(extent, 0) {
		return []Range{}, nil
	}
	// The two fastest axes make a range, and each further one repeats the list.
	axes = append(axes, axis{count: 1})
	list := []Range{{Offset: offset, Size: axes[0].count, Stride: axes[1].step, Count: axes[1].count}}
	for _, a := range axes[2:] {
		if a.count > maxBlockRanges/int64(len(list)) {
			return nil, errs.New(errs.Limit, "block %v needs more than %d ranges; move it in parts", extent, maxBlockRanges)
		}
		first := list
		for i := int64(1); i < a.count; i++ {
			for _, r := range first {
				r.Offset += i * a.step
				list = append(list, r)
			}
		}
	}
	return list, nil
}

// axis is count things, step bytes apart.
type axis struct{ count, step int64 }

// blockAxes describes a block by as few axes as it can, the fastest first. That
// one counts consecutive bytes.
func blockAxes(elementSize int64, shape, corner, extent []int) (axes []axis, offset int64, err error) {
	if elementSize < 1 || elementSize > stride.MaxOffset || len(corner) != len(shape) || len(extent) != len(shape) {
		return nil, 0, errs.New(errs.Invalid, "a block needs a positive element size, and a shape, corner and extent of one length; got %d, %v, %v and %v", elementSize, shape, corner, extent)
	}
	axes, step := []axis{{elementSize, 1}}, elementSize
	for d, length := range slices.Backward(shape) {
		if length < 0 || corner[d] < 0 || extent[d] < 0 || extent[d] > length-corner[d] {
			return nil, 0, errs.New(errs.Invalid, "the block of %v at %v does not fit in an array of %v", extent, corner, shape)
		}
		if int64(length) > stride.MaxOffset/step {
			return nil, 0, errs.New(errs.Invalid, "an array of %v is larger than a file can be", shape)
		}
		if last := &axes[len(axes)-1]; last.count*last.step == step {
			last.count *= int64(extent[d])
		} else if extent[d] != 1 {
			axes = append(axes, axis{int64(extent[d]), step})
		}
		offset += int64(corner[d]) * step
		step *= int64(max(length, 1))
	}
	return axes, offset, nil
}
