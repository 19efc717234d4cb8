package store

import (
	"bytes"

	"github.com/nasd/nasd/internal/errs"
)

func (tx *Tx) checkLength(what string, length, limit int) error {
	if length > limit {
		return errs.New(errs.Limit, "%v: a %s of %d bytes is longer than the limit of %d", tx.id, what, length, limit)
	}
	return nil
}

// Truncate sets the size, dropping bytes or adding a hole.
func (tx *Tx) Truncate(size int64) error {
	if _, err := spanOf(0, size); err != nil {
		return tx.id.explain(err)
	}
	return tx.change(func() error {
		err := tx.erase(present, span{size, tx.header.size})
		tx.header.size = size
		tx.markModified()
		return err
	})
}

// Discard makes a hole of a range. It does not change the size.
func (tx *Tx) Discard(offset, size int64) error {
	within, err := spanOf(offset, size)
	if err != nil {
		return tx.id.explain(err)
	}
	return tx.change(func() error {
		tx.markModified()
		return tx.erase(present, within)
	})
}

// Reserve sets aside quota and disk space for the object's first size bytes, in
// place of any earlier reservation. It does not change the size.
func (tx *Tx) Reserve(size int64) error {
	within, err := spanOf(0, size)
	if err != nil {
		return tx.id.explain(err)
	}
	return tx.change(func() error {
		h := &tx.header
		tx.markCreated()
		tx.reserves = tx.reserves || size > h.reserved
		h.reserved, h.usedOfReserved = size, 0
		err := tx.eachPage(present, within, func(at place, p page) (bool, error) {
			h.usedOfReserved += p.bytesBelow(at.inPage(size))
			return true, nil
		})
		if more := h.usage().pledged - tx.before.usage().pledged; err == nil && tx.reserves && more > 0 {
			err = tx.store.makeRoom(more, ordinary)
		}
		return err
	})
}

// SetVersion sets the logical version.
func (tx *Tx) SetVersion(version uint64) error {
	return tx.change(func() error { tx.header.version = version; return nil })
}

// SetNear sets the clustering hint. The store only records it: the log keeps
// together what is written together, and the cleaner what is numbered together.
func (tx *Tx) SetNear(object uint64) error {
	return tx.change(func() error { tx.header.near = object; return nil })
}

// SetLabel sets the block that is there for the file manager's own use.
func (tx *Tx) SetLabel(label []byte) error {
	if err := tx.checkLength("label", len(label), MaxLabel); err != nil {
		return err
	}
	return tx.change(func() error { tx.header.label = bytes.Clone(label); return nil })
}
