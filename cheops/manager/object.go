package manager

import (
	"encoding/binary"
	"slices"

	"github.com/nasd/nasd/cheops"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
)

// place is an object on one drive. Each copy of a component gets an object
// number of its own, so it never meets the remains of another.
type place struct {
	drive  driveNumber // zero for no place
	object uint64
}

type component struct {
	place
	stale bool
	next  place // where a repair is copying it to

	origin uint64 // see cheops.Component
}

// object is what the manager stores about a Cheops object.
type object struct {
	id         uint64
	layout     cheops.Layout
	unit       int64
	version    uint64 // of its capabilities
	unfinished bool   // a clone that is being made, which repairs leave alone
	components []component
	epochs     []cheops.Epoch

	// An object of a log layout has one of these in place of epochs.
	file    *logFile
	segment *segment
}

// group returns the components that share stripes with the one at index.
func (o *object) group(index int) []component {
	width := o.layout.Width()
	return o.components[index/width*width:][:width]
}

// places lists everything that the object may hold on drives.
func (o *object) places() []place {
	all := make([]place, 0, len(o.components))
	for _, c := range o.components {
		if all = append(all, c.place); c.next.drive != 0 {
			all = append(all, c.next)
		}
	}
	return all
}

func (o *object) hurt() bool {
	if o.segment != nil && len(o.segment.lost) > 0 {
		return true
	}
	return slices.ContainsFunc(o.components, func(c component) bool { return c.stale || c.next.drive != 0 })
}

// encode writes the layout's name, after its length, and then varints.
func (o *object) encode() []byte {
	layout := o.layout.String()
	b := append(make([]byte, 0, 32+8*len(o.components)), byte(len(layout)))
	b = appendNumbers(append(b, layout...), uint64(o.unit), o.version, bit(o.unfinished), uint64(len(o.components)))
	for _, c := range o.components {
		b = appendNumbers(b, uint64(c.drive), c.object, bit(c.stale), uint64(c.next.drive), c.next.object, c.origin)
	}
	if o.layout.IsLog() {
		return o.appendLogState(b)
	}
	for _, e := range o.epochs {
		b = appendNumbers(b, e.Number, e.Tried, e.Intact)
	}
	return b
}

func decodeObject(id uint64, value []byte) (*object, error) {
	damaged := func() (*object, error) {
		return nil, errs.New(errs.Corrupt, "the manager's record of object %d is damaged", id)
	}
	if len(value) == 0 || len(value) <= int(value[0]) {
		return damaged()
	}
	layout, err := cheops.ParseLayout(string(value[1:][:value[0]]))
	n, ok := parseNumbers(value[1:][value[0]:])
	if err != nil || layout.IsZero() || !ok || len(n) < 4 {
		return damaged()
	}
	o, count := &object{id: id, layout: layout, unit: int64(n[0]), version: n[1], unfinished: n[2] != 0}, n[3]
	if n = n[4:]; count > uint64(len(n)/6) || int(count)%layout.Width() != 0 {
		return damaged()
	}
	o.components = make([]component, count)
	for i := range o.components {
		o.components[i] = component{place{driveNumber(n[0]), n[1]}, n[2] != 0, place{driveNumber(n[3]), n[4]}, n[5]}
		n = n[6:]
	}
	if layout.IsLog() && o.takeLogState(n) {
		return o, nil
	}
	if layout.IsLog() || count == 0 || len(n)%3 != 0 {
		return damaged()
	}
	for e := range slices.Chunk(n, 3) {
		o.epochs = append(o.epochs, cheops.Epoch{Number: e[0], Tried: e[1], Intact: e[2]})
	}
	return o, nil
}

func bit(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}

func appendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

func parseNumbers(b []byte) (numbers []uint64, ok bool) {
	numbers = make([]uint64, 0, len(b))
	for len(b) > 0 {
		n, size := binary.Uvarint(b)
		if size <= 0 {
			return nil, false
		}
		numbers, b = append(numbers, n), b[size:]
	}
	return numbers, true
}

func getObject(r meta.Reader, id uint64) (*object, error) {
	value, found, err := r.Get(meta.NumberKey(objectPrefix, id))
	if err != nil {
		return nil, err
	}
	if !found {
		return nil, errs.New(errs.NotExist, "object %d has been removed", id)
	}
	return decodeObject(id, value)
}

// putObject stores o, and keeps the index of hurt objects in step.
func putObject(txn meta.Txn, o *object, wasHurt bool) {
	txn.Put(meta.NumberKey(objectPrefix, o.id), o.encode())
	if hurt := o.hurt(); hurt && !wasHurt {
		txn.Put(meta.NumberKey(hurtPrefix, o.id), nil)
	} else if wasHurt && !hurt {
		txn.Delete(meta.NumberKey(hurtPrefix, o.id))
	}
}
