package store

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/stride"
)

const modelObjects = 3

// A modelObject is what an object should be. Models share their slices, so a
// change copies first.
type modelObject struct {
	exists, removed bool
	size, reserved  int64
	version         uint64
	data            []byte // the arena; all else is zeros
	notes           map[string]string
	keeps           map[string]modelKeep
}

type modelKeep struct {
	Keep
	data []byte
}

type model [modelObjects]modelObject

func modelID(i int) ID { return ID{1, uint64(i)} }

func (o modelObject) equal(p modelObject) bool {
	return o.exists == p.exists && o.removed == p.removed && o.size == p.size && o.reserved == p.reserved &&
		o.version == p.version && bytes.Equal(o.data, p.data) && maps.Equal(o.notes, p.notes) &&
		maps.EqualFunc(o.keeps, p.keeps, func(a, b modelKeep) bool { return a.Keep == b.Keep && bytes.Equal(a.data, b.data) })
}

func (m model) equal(n model) bool { return slices.EqualFunc(m[:], n[:], modelObject.equal) }

// A workload makes random changes to a store and to a model of it.
type workload struct {
	rng    *rand.Rand
	arena  span // where it writes
	source []byte
	// history holds the model after each change since the last one known to be durable.
	history []model
}

func newWorkload(seed uint64, arena span) *workload {
	w := &workload{rng: rand.New(rand.NewPCG(seed, 1)), arena: arena, source: noise(seed, 2*int(arena.size()))}
	var empty model
	for i := range empty {
		empty[i] = w.blank()
	}
	w.history = []model{empty}
	return w
}

func (w *workload) blank() modelObject {
	return modelObject{data: make([]byte, w.arena.size()), notes: map[string]string{}, keeps: map[string]modelKeep{}}
}

func (w *workload) latest() model { return w.history[len(w.history)-1] }

// length is at most limit, and as often tiny as large.
func (w *workload) length(limit int64) int64 { return 1 + w.rng.Int64N(max(1, limit>>w.rng.IntN(10))) }

func (w *workload) span() span {
	start := w.arena.start + w.rng.Int64N(w.arena.size())
	if w.rng.IntN(4) == 0 {
		start = max(w.arena.start, roundDown(start))
	}
	size := w.length(w.arena.end - start)
	if w.rng.IntN(4) == 0 {
		size = min(roundUp(size), w.arena.end-start)
	}
	return span{start, start + size}
}

// list returns ranges of all shapes within the arena, and buffers to match.
func (w *workload) list() (list []stride.Range, buffers [][]byte) {
	var total int64
	for range 1 + w.rng.IntN(3)/2*w.rng.IntN(3) {
		s := w.span()
		r := stride.Range{Offset: s.start, Size: s.size(), Count: 1}
		if w.rng.IntN(3) == 0 {
			r.Size = w.length(min(s.size(), 300))
			r.Stride = w.rng.Int64N(3*r.Size + 1)
			r.Count = w.length(min(1+(w.arena.end-s.start-r.Size)/max(r.Stride, r.Size), 2000))
			if w.rng.IntN(4) == 0 {
				r.Offset, r.Stride = r.Offset+(r.Count-1)*r.Stride, -r.Stride
			}
		}
		list, total = append(list, r), total+r.Bytes()
	}
	for total > 0 {
		n := min(total, w.arena.size())
		if w.rng.IntN(3) == 0 {
			n = w.rng.Int64N(n + 1)
		}
		buffers, total = append(buffers, bytes.Clone(w.source[w.rng.Int64N(w.arena.size()):][:n])), total-n
	}
	return list, buffers
}

func (w *workload) in(data []byte, s span) []byte {
	return data[max(s.start-w.arena.start, 0):max(s.end-w.arena.start, 0)]
}

var errAbandoned = errors.New("abandoned on purpose")

// step does one random thing. It returns the store's error, if the model had none.
func (w *workload) step(s *Store) error {
	m, i := w.latest(), w.rng.IntN(modelObjects)
	var err error
	switch choice := w.rng.IntN(100); {
	case choice < 12:
		if err = s.Sync(); err == nil {
			w.history = []model{m}
		}
		return err
	case choice < 20:
		return s.Clean()
	case choice < 30:
		return w.checkRead(s, i)
	case choice < 42 && !m[i].exists && !m[i].removed && !m[(i+1)%modelObjects].removed:
		from := (i + 1) % modelObjects
		m[i].exists, m[i].size, m[i].data = true, m[from].size, m[from].data
		err = s.Clone(modelID(from), modelID(i), nil, nil)
	default:
		err = s.Update(modelID(i), func(tx *Tx) error { return w.change(tx, &m[i]) })
	}
	if errors.Is(err, errAbandoned) {
		return nil
	}
	if err == nil {
		w.history = append(w.history, m)
	}
	return err
}

func (w *workload) change(tx *Tx, o *modelObject) (err error) {
	switch choice := w.rng.IntN(100); {
	case o.removed || choice < 4:
		*o = w.blank()
		return tx.Reset()
	case choice < 7:
		version := o.version
		*o = w.blank()
		o.removed, o.version = true, version
		return tx.Remove(time.Now().Add(24 * time.Hour))
	}
	o.exists, o.data, o.notes, o.keeps = true, bytes.Clone(o.data), maps.Clone(o.notes), maps.Clone(o.keeps)
	for i := 1 + w.rng.IntN(3); i > 0 && err == nil; i-- {
		err = w.edit(tx, o)
	}
	if err == nil && w.rng.IntN(20) == 0 {
		err = errAbandoned
	}
	return err
}

func (w *workload) edit(tx *Tx, o *modelObject) error {
	key, s := []string{"", "a", "a\xff"}[w.rng.IntN(3)], w.span()
	kept, isKept := o.keeps[key]
	switch choice := w.rng.IntN(20); {
	case choice == 0:
		o.size = s.start * int64(min(w.rng.IntN(4), 1))
		clear(w.in(o.data, span{o.size, w.arena.end}))
		return tx.Truncate(o.size)
	case choice == 1:
		clear(w.in(o.data, s))
		return tx.Discard(s.start, s.size())
	case choice == 2:
		o.reserved = s.start
		return tx.Reserve(o.reserved)
	case choice == 3:
		o.version = w.rng.Uint64()
		return tx.SetVersion(o.version)
	case choice == 4:
		o.notes[key] = fmt.Sprint(s)
		return tx.SetNote(key, []byte(o.notes[key]))
	case choice == 5:
		delete(o.notes, key)
		return tx.DeleteNote(key)
	case choice < 10 && !isKept:
		kept = modelKeep{Keep{s.start, s.size(), o.size}, make([]byte, len(o.data))}
		copy(w.in(kept.data, s), w.in(o.data, s))
		o.keeps[key] = kept
		return tx.Keep(key, s.start, s.size())
	case choice < 8:
		copy(w.in(o.data, kept.span()), w.in(kept.data, kept.span()))
		o.size = max(o.size, kept.Size)
		if err := tx.Restore(key); err != nil {
			return err
		}
		return tx.Truncate(o.size)
	case choice < 10:
		delete(o.keeps, key)
		return tx.Drop(key)
	}
	list, buffers := w.list()
	data := bytes.Join(buffers, nil)
	for offset, size := range stride.Pieces(list) {
		data = data[copy(w.in(o.data, span{offset, offset + size}), data):]
		o.size = max(o.size, offset+size)
	}
	return tx.Write(list, buffers...)
}

// errWrong marks a wrong answer, which no fault excuses.
var errWrong = errors.New("wrong answer")

func (w *workload) checkRead(s *Store, i int) error {
	o := w.latest()[i]
	list, buffers := w.list()
	n, err := s.Read(modelID(i), list, buffers...)
	if o.removed && errors.Is(err, errs.NotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	var want []byte
	for offset, size := range stride.Pieces(list) {
		want = append(want, w.in(o.data, span{offset, offset + size})...)
		n -= max(0, min(size, o.size-offset))
	}
	if o.removed || n != 0 || !bytes.Equal(bytes.Join(buffers, nil), want) {
		return fmt.Errorf("%w reading %v of object %d", errWrong, list, i)
	}
	return nil
}

// observe reads all that a store holds.
func (w *workload) observe(s *Store) (m model, err error) {
	whole := stride.Span(w.arena.start, w.arena.size())
	for i := range m {
		err = errors.Join(err, s.View(modelID(i), func(v *View) (err error) {
			o, a := w.blank(), v.Attr()
			o.exists, o.removed, o.size, o.reserved, o.version = a.Exists, a.Removed, a.Size, a.Reserved, a.Version
			if !a.Removed {
				_, err = v.Read(whole, o.data)
			}
			notesErr := v.Notes("", "", func(key string, value []byte) bool { o.notes[key] = string(value); return true })
			for key, listed := range o.notes {
				if value, _, err := v.Note(key); err != nil || string(value) != listed {
					notesErr = errors.Join(notesErr, cmp.Or(err, fmt.Errorf("%w: note %q differs from its listing", errWrong, key)))
				}
			}
			keepsErr := v.Keeps("", "", func(key string, k Keep) bool {
				o.keeps[key] = modelKeep{k, make([]byte, len(o.data))}
				err = errors.Join(err, v.ReadKept(key, whole, o.keeps[key].data))
				return true
			})
			m[i] = o
			return errors.Join(err, notesErr, keepsErr)
		}))
	}
	return m, err
}

// recovered checks that a store is as it was after some change no earlier than the
// last sync, and carries on from there.
func (w *workload) recovered(s *Store) error {
	m, err := w.observe(s)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(w.history, m.equal) {
		return fmt.Errorf("%w: the store is in none of the %d states since the last sync", errWrong, len(w.history))
	}
	w.history = []model{m}
	return audit(s)
}

// audit checks what the index holds twice: back references, and the counts of
// objects and partitions, against the pages.
func audit(s *Store) error {
	refs, used, totals := map[string]bool{}, map[ID]header{}, map[uint32]usage{}
	headers := map[ID]header{}
	err := scanPrefix(s.index, []byte{tagHeader}, func(key, record []byte) (_ bool, err error) {
		id := parseID(key[1:])
		headers[id], err = decodeHeader(record)
		h := headers[id]
		totals[id.Partition] = totals[id.Partition].plus(h.usage())
		return true, err
	})
	err = errors.Join(err, scanPrefix(s.index, []byte{tagPage}, func(key, record []byte) (bool, error) {
		id, at, keyErr := parsePageKey(key)
		p, err := decodePage(record)
		for _, segment := range p.segments() {
			refs[string(backRefKey(segment, key))] = true
		}
		if u := used[id]; at.shelf == present {
			used[id] = header{used: u.used + p.bytesBelow(pageSize), usedOfReserved: u.usedOfReserved + p.bytesBelow(at.inPage(headers[id].reserved))}
		}
		if headers[id].state != alive {
			err = fmt.Errorf("%w: %v is gone, but has a page", errWrong, id)
		}
		return true, errors.Join(keyErr, err)
	}))
	stored := map[string]bool{}
	err = errors.Join(err, scanPrefix(s.index, []byte{tagBackRef}, func(key, _ []byte) (bool, error) {
		stored[string(key)] = true
		return true, nil
	}))
	if err != nil {
		return err
	}
	if !maps.Equal(refs, stored) {
		return fmt.Errorf("%w: %d back references, want %d", errWrong, len(stored), len(refs))
	}
	for id, h := range headers {
		if u := used[id]; u.used != h.used || u.usedOfReserved != h.usedOfReserved {
			return fmt.Errorf("%w: %v has the header %+v, but its pages add up to %+v", errWrong, id, h, u)
		}
	}
	for number, p := range s.partitions.partitions {
		if p.usage != totals[number] {
			return fmt.Errorf("%w: partition %d has the usage %+v, want %+v", errWrong, number, p.usage, totals[number])
		}
	}
	return nil
}
