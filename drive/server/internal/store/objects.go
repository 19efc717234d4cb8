package store

import (
	"sync"
	"sync/atomic"
)

// cachedObjects is how many objects' headers stay in memory when not in use.
const cachedObjects = 1024

// An object is the lock of one object, and a copy of its header.
type object struct {
	sync.RWMutex
	header atomic.Pointer[header] // nil until read; readers may fill it in
	recent recentPage             // as of the last change
	notes  recentNotes            // likewise
	users  int                    // guarded by the table's mutex
}

// A recentPage is a copy of one present page. It spares the next small write, which
// is likely to be nearby, a look-up.
type recentPage struct {
	at   place // the zero place if there is none
	page page
}

type objectTable struct {
	mu      sync.Mutex
	objects map[ID]*object
}

func (t *objectTable) get(id ID) *object {
	t.mu.Lock()
	defer t.mu.Unlock()
	o := t.objects[id]
	if o == nil {
		if len(t.objects) >= cachedObjects {
			t.evictOne()
		}
		o = new(object)
		t.objects[id] = o
	}
	o.users++
	return o
}

func (t *objectTable) evictOne() {
	for id, o := range t.objects {
		if o.users == 0 {
			delete(t.objects, id)
			return
		}
	}
}

func (t *objectTable) put(o *object) {
	t.mu.Lock()
	defer t.mu.Unlock()
	o.users--
}

// headerOf returns the header of an object whose lock the caller holds.
func (s *Store) headerOf(id ID, o *object) (header, error) {
	if h := o.header.Load(); h != nil {
		return *h, nil
	}
	h, _, err := lookUp(s.index, objectKey(tagHeader, id, ""), decodeHeader)
	if err != nil {
		return header{}, id.explain(err)
	}
	o.header.Store(&h)
	return h, nil
}

// Entry is one object in a partition's list.
type Entry struct {
	Object uint64
	Attr
}

// List returns up to limit of a partition's objects, in ascending order,
// beginning with the first whose number is at least from.
func (s *Store) List(partition uint32, from uint64, limit int) ([]Entry, error) {
	if err := s.enter(); err != nil {
		return nil, err
	}
	defer s.leave()
	if _, err := s.Partition(partition); err != nil || limit <= 0 {
		return nil, err
	}
	var entries []Entry
	first, end := objectKey(tagHeader, ID{partition, from}, ""), after(numberKey(tagHeader, partition))
	err := scan(s.index, first, end, func(key, record []byte) (bool, error) {
		if len(key) != objectKeySize {
			return false, malformedKey(key)
		}
		id := parseID(key[1:])
		h, err := decodeHeader(record)
		if h.state == alive {
			entries = append(entries, Entry{id.Object, h.attr()})
		}
		return len(entries) < limit, id.explain(err)
	})
	if err != nil {
		return nil, err
	}
	return entries, nil
}
