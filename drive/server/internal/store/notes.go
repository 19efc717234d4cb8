package store

import (
	"bytes"
	"slices"
)

const (
	mostRecentNotes = 8
	longestRecent   = 128 // bytes of a note that is remembered
)

// recentNotes are copies of the short notes that an object's last changes set,
// oldest first. A redundant stripe looks at two of them in every request. A list
// that has been handed out never changes.
type recentNotes []note

type note struct {
	key   string
	value []byte
}

func (r recentNotes) find(key string) int {
	return slices.IndexFunc(r, func(n note) bool { return n.key == key })
}

func (r recentNotes) without(key string) recentNotes {
	if i := r.find(key); i >= 0 {
		return slices.Concat(r[:i], r[i+1:])
	}
	return r
}

func (r recentNotes) with(key string, value []byte) recentNotes {
	if len(value) > longestRecent {
		return r.without(key)
	}
	next := append(make(recentNotes, 0, len(r)+1), r...)
	if i := r.find(key); i >= 0 || len(r) == mostRecentNotes {
		next = slices.Delete(next, max(i, 0), max(i, 0)+1)
	}
	return append(next, note{key, bytes.Clone(value)})
}

// Note returns the note with the given key, if there is one.
func (v *View) Note(key string) (value []byte, ok bool, err error) {
	if i := v.notes.find(key); i >= 0 {
		return bytes.Clone(v.notes[i].value), true, nil
	}
	value, ok, err = lookUp(v.index, objectKey(tagNote, v.id, key), func(p []byte) ([]byte, error) { return bytes.Clone(p), nil })
	return value, ok, v.id.explain(err)
}

// Notes yields the notes with keys in [from, to) in order, until yield returns
// false. An empty to means no end. yield must not keep value.
func (v *View) Notes(from, to string, yield func(key string, value []byte) bool) error {
	return v.id.explain(v.eachNamed(tagNote, from, to, func(key string, value []byte) (bool, error) {
		return yield(key, value), nil
	}))
}

// SetNote stores a small value beside the object's bytes.
func (tx *Tx) SetNote(key string, value []byte) error {
	if err := tx.checkLength("key", len(key), MaxKey); err != nil {
		return err
	}
	if err := tx.checkLength("note", len(value), MaxNote); err != nil {
		return err
	}
	return tx.change(func() error {
		tx.set(objectKey(tagNote, tx.id, key), value)
		tx.notes = tx.notes.with(key, value)
		return nil
	})
}

// DeleteNote deletes a note, if it is there.
func (tx *Tx) DeleteNote(key string) error {
	return tx.change(func() error {
		tx.delete(objectKey(tagNote, tx.id, key))
		tx.notes = tx.notes.without(key)
		return nil
	})
}
