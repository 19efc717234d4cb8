package jobs

import (
	"context"
	"fmt"
	"unsafe"

	"github.com/nasd/nasd/internal/errs"
)

// Number is an element of a reduction.
type Number interface {
	~int | ~int8 | ~int16 | ~int32 | ~int64 |
		~uint | ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~float32 | ~float64
}

// Op says how a reduction combines two elements.
type Op int

// The reductions. They behave as Go's +, *, min and max do.
const (
	Sum Op = iota
	Product
	Min
	Max
)

// shareOutBytes is the size from which each rank combines one share of the
// elements. Below it the extra messages cost more than they save.
const shareOutBytes = 16 << 10

// AllReduce combines the ranks' values element by element, and leaves the
// result in values on every rank. It is collective, and all ranks pass the same
// type and length. Elements are combined in rank order, so a floating-point
// result is the same on every rank and in every run.
func AllReduce[T Number](ctx context.Context, comm Comm, op Op, values []T) error {
	return abortOn(comm, "all-reduce", reduce(ctx, comm, everyRank, op, values))
}

// Reduce is like [AllReduce], but leaves the result on root alone. On the other
// ranks the contents of values are then undefined.
func Reduce[T Number](ctx context.Context, comm Comm, root int, op Op, values []T) error {
	if root < 0 {
		return abortOn(comm, "reduce", errs.New(errs.Invalid, "no rank %d", root))
	}
	return abortOn(comm, "reduce", reduce(ctx, comm, root, op, values))
}

const everyRank = -1

// abortOn fails the job if a collective operation failed on this rank.
func abortOn(comm Comm, op string, err error) error {
	if err != nil {
		err = fmt.Errorf("%s: %w", op, err)
		comm.Abort(err)
	}
	return err
}

func reduce[T Number](ctx context.Context, comm Comm, root int, op Op, values []T) error {
	if op < Sum || op > Max {
		return errs.New(errs.Invalid, "unknown operation %d", op)
	}
	if len(bytesOf(values)) >= shareOutBytes && comm.Size() > 1 {
		return reduceInShares(ctx, comm, root, op, values)
	}
	all, err := comm.Gather(ctx, max(root, 0), bytesOf(values))
	if err == nil && all != nil {
		err = combineAll(op, values, all)
	}
	if err != nil || root != everyRank {
		return err
	}
	result, err := comm.Broadcast(ctx, 0, bytesOf(values))
	copy(bytesOf(values), result)
	return err
}

// reduceInShares moves each element twice, however many ranks there are.
func reduceInShares[T Number](ctx context.Context, comm Comm, root int, op Op, values []T) error {
	share := func(rank int) []T {
		return values[len(values)*rank/comm.Size() : len(values)*(rank+1)/comm.Size()]
	}
	parts := make([][]byte, comm.Size())
	for rank := range parts {
		parts[rank] = bytesOf(share(rank))
	}
	own := share(comm.Rank())
	all, err := comm.AllToAll(ctx, parts)
	if err == nil {
		err = combineAll(op, own, all)
	}
	if err != nil {
		return err
	}
	if root == everyRank {
		all, err = comm.AllGather(ctx, bytesOf(own))
	} else {
		all, err = comm.Gather(ctx, root, bytesOf(own))
	}
	for rank, result := range all {
		copy(parts[rank], result)
	}
	return err
}

// combineAll folds the parts into the first of them, and copies that to result.
func combineAll[T Number](op Op, result []T, parts [][]byte) error {
	for rank, part := range parts {
		if len(part) != len(bytesOf(result)) {
			return errs.New(errs.Invalid, "rank %d passed another type or number of values; all ranks must pass the same", rank)
		}
	}
	total := numbersOf[T](parts[0])
	for _, part := range parts[1:] {
		combine(op, total, numbersOf[T](part))
	}
	copy(result, total)
	return nil
}

func combine[T Number](op Op, total, more []T) {
	total = total[:len(more)]
	switch op {
	case Sum:
		for i, v := range more {
			total[i] += v
		}
	case Product:
		for i, v := range more {
			total[i] *= v
		}
	case Min:
		for i, v := range more {
			total[i] = min(total[i], v)
		}
	case Max:
		for i, v := range more {
			total[i] = max(total[i], v)
		}
	}
}

// bytesOf returns the memory of values. All ranks have the same byte order.
func bytesOf[T Number](values []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), len(values)*int(unsafe.Sizeof(T(0))))
}

// numbersOf reads data as numbers: in place, unless it is not aligned.
func numbersOf[T Number](data []byte) []T {
	start, count := unsafe.Pointer(unsafe.SliceData(data)), len(data)/int(unsafe.Sizeof(T(0)))
	if uintptr(start)%unsafe.Alignof(T(0)) == 0 {
		return unsafe.Slice((*T)(start), count)
	}
	values := make([]T, count)
	copy(bytesOf(values), data)
	return values
}
