package pebblestore

import "hash/maphash"

const (
	recentSlots    = 4096
	maxRecentBytes = 1024 // of a key and its value
)

// recent holds the present values of some keys that updates have read. Updates
// run one at a time and keep reading the same counters and directories, so
// searching for those would bound how many run a second.
type recent struct {
	seed  maphash.Seed
	slots [recentSlots]record
}

// record is a key and its value, which nobody changes in place.
type record struct {
	key   string
	value []byte
	found bool
}

func (r *recent) slot(key string) *record {
	return &r.slots[maphash.String(r.seed, key)%recentSlots]
}

func (r *recent) get(key string) (value []byte, known bool) {
	slot := r.slot(key)
	return slot.value, slot.found && slot.key == key
}

// keep notes what was read.
func (r *recent) keep(read record) {
	if read.found && len(read.key)+len(read.value) <= maxRecentBytes {
		*r.slot(read.key) = read
	}
}

// update notes what was written.
func (r *recent) update(written record) {
	if slot := r.slot(written.key); slot.found && slot.key == written.key {
		*slot = record{}
		r.keep(written)
	}
}
