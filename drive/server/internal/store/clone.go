package store

import "github.com/nasd/nasd/internal/errs"

// Clone makes a new object with the bytes, size, label and clustering hint of
// another. It copies no bytes, but they count against the quota in full. Before it
// does so it calls check on the source, and afterwards, as part of the same atomic
// change, then on the clone. Either may be nil.
func (s *Store) Clone(from, to ID, check func(*View) error, then func(*Tx) error) error {
	if err := s.enter(); err != nil {
		return err
	}
	defer s.leave()
	if from == to {
		return errs.New(errs.Invalid, "%v cannot be cloned onto itself", from)
	}
	source, target := s.objects.get(from), s.objects.get(to)
	defer s.objects.put(source)
	defer s.objects.put(target)
	if from.less(to) {
		source.RLock()
		target.Lock()
	} else {
		target.Lock()
		source.RLock()
	}
	defer source.RUnlock()
	defer target.Unlock()

	v, err := s.view(from, source)
	if err == nil && check != nil {
		err = check(&v)
	}
	if err != nil {
		return err
	}
	return s.updateLocked(to, target, func(tx *Tx) error {
		if err := tx.cloneFrom(&v); err != nil || then == nil {
			return err
		}
		return then(tx)
	})
}

func (tx *Tx) cloneFrom(source *View) error {
	if err := source.checkNotRemoved(); err != nil {
		return err
	}
	if tx.header.state == alive {
		return errs.New(errs.Exist, "%v already exists", tx.id)
	}
	return tx.change(func() error {
		err := tx.share(source, present, present, span{0, source.header.size})
		h := &tx.header
		h.size, h.label, h.near = source.header.size, source.header.label, source.header.near
		if source.header.created != 0 {
			tx.markModified()
		}
		return err
	})
}
