package striping

import (
	"context"
	"iter"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/stride"
)

// batchFragments bounds the memory that describes a transfer, however long.
const batchFragments = 1 << 16

// object keeps unit u in parts[u % len(parts)]. It stores no size: the size is
// the furthest byte that any part holds, so writers need not agree on one.
type object struct {
	parts []drive.Object
	unit  int64
}

// New returns an object whose units are dealt to the parts in turn.
func New(parts []drive.Object, unit int64) drive.Object {
	if len(parts) == 1 {
		return parts[0]
	}
	return &object{parts, unit}
}

// batch is a stretch of a transfer, shared out among the parts.
type batch struct {
	shares []Share
	used   []int // the parts that have a share
}

func (o *object) batches(list []drive.Range, buffers [][]byte) iter.Seq[batch] {
	return func(yield func(batch) bool) {
		width := int64(len(o.parts))
		b, fragments := batch{shares: make([]Share, width)}, 0
		for f := range Fragments(list, buffers, o.unit) {
			part := int(f.Unit % width)
			if b.shares[part].Bytes == 0 {
				b.used = append(b.used, part)
			}
			f.Offset += f.Unit / width * o.unit
			b.shares[part].Add(f.Range, f.Memory)
			if fragments++; fragments == batchFragments {
				if !yield(b) {
					return
				}
				for i, s := range b.shares {
					b.shares[i] = Share{List: s.List[:0], Buffers: s.Buffers[:0]}
				}
				b.used, fragments = b.used[:0], 0
			}
		}
		if fragments > 0 {
			yield(b)
		}
	}
}

func (o *object) Read(ctx context.Context, list []drive.Range, into ...[]byte) (total int64, err error) {
	if _, err := stride.CheckTransfer(list, into); err != nil {
		return 0, err
	}
	for b := range o.batches(list, into) {
		n, err := o.readBatch(ctx, b)
		if err != nil {
			return 0, err
		}
		total += n
	}
	return total, nil
}

// readBatch asks for the size only when a part ends before its share does:
// just the other parts can tell a hole from the end of the object.
func (o *object) readBatch(ctx context.Context, b batch) (total int64, err error) {
	got := make([]int64, len(o.parts))
	read := func(i int) (err error) {
		got[i], err = o.parts[i].Read(ctx, b.shares[i].List, b.shares[i].Buffers...)
		return err
	}
	if err := Each(b.used, read); err != nil {
		return 0, err
	}
	short := false
	for _, i := range b.used {
		total += got[i]
		short = short || got[i] < b.shares[i].Bytes
	}
	if !short {
		return total, nil
	}
	attr, err := o.Attr(ctx)
	if err != nil {
		return 0, err
	}
	// What looks like a hole may have been appended between the read and the
	// size. Reading it again, after the size, never gives zeros for such bytes.
	var again []int
	total = 0
	for _, i := range b.used {
		inside := Before(o.partSize(i, attr.Size), b.shares[i].List...)
		if total += inside; inside > got[i] {
			again = append(again, i)
		}
	}
	return total, Each(again, read)
}

func (o *object) Write(ctx context.Context, list []drive.Range, from ...[]byte) error {
	if _, err := stride.CheckTransfer(list, from); err != nil {
		return err
	}
	for b := range o.batches(list, from) {
		err := Each(b.used, func(i int) error { return o.parts[i].Write(ctx, b.shares[i].List, b.shares[i].Buffers...) })
		if err != nil {
			return err
		}
	}
	return nil
}

func (o *object) Attr(ctx context.Context) (drive.Attr, error) {
	attrs := make([]drive.Attr, len(o.parts))
	err := o.eachPart(func(i int) (err error) {
		attrs[i], err = o.parts[i].Attr(ctx)
		return err
	})
	if err != nil {
		return drive.Attr{}, err
	}
	var sum drive.Attr
	for i, a := range attrs {
		sum.Size = max(sum.Size, o.wholeSize(i, a.Size))
		sum.Used += a.Used
		sum.Reserved += a.Reserved
		MergeTimes(&sum, a)
	}
	return sum, nil
}

// MergeTimes gives sum the earlier creation and the later change.
func MergeTimes(sum *drive.Attr, a drive.Attr) {
	if sum.Created.IsZero() || !a.Created.IsZero() && a.Created.Before(sum.Created) {
		sum.Created = a.Created
	}
	if a.Modified.After(sum.Modified) {
		sum.Modified = a.Modified
	}
}

func (o *object) Truncate(ctx context.Context, size int64) error {
	if err := stride.CheckSize(size); err != nil {
		return err
	}
	return o.eachPart(func(i int) error { return o.parts[i].Truncate(ctx, o.partSize(i, size)) })
}

func (o *object) Reserve(ctx context.Context, size int64) error {
	if err := stride.CheckSize(size); err != nil {
		return err
	}
	return o.eachPart(func(i int) error { return o.parts[i].Reserve(ctx, o.partSize(i, size)) })
}

// Sync goes to every part, since it covers other clients' changes too.
func (o *object) Sync(ctx context.Context) error {
	return o.eachPart(func(i int) error { return o.parts[i].Sync(ctx) })
}

func (o *object) eachPart(do func(i int) error) error { return Each(UpTo(len(o.parts)), do) }

// partSize counts the bytes among the object's first size that a part holds.
func (o *object) partSize(part int, size int64) int64 {
	round := o.unit * int64(len(o.parts))
	return size/round*o.unit + min(max(size%round-int64(part)*o.unit, 0), o.unit)
}

// wholeSize is the least size of the object at which a part has the given size.
func (o *object) wholeSize(part int, size int64) int64 {
	if size == 0 {
		return 0
	}
	last := size - 1
	return (last/o.unit*int64(len(o.parts))+int64(part))*o.unit + last%o.unit + 1
}
