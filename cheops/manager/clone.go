package manager

import (
	"context"
	"time"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
)

// Clone makes a durable copy-on-write copy of an object, on the same drives. It
// calls link with the copy's id in the transaction that finishes it. If that
// transaction does not commit, the copy is removed, also after a crash.
func (m *Manager) Clone(ctx context.Context, src uint64, link func(txn meta.Txn, clone uint64) error) error {
	if o, err := m.loadObject(ctx, src); err != nil {
		return err
	} else if o.file != nil {
		return m.cloneLog(ctx, src, link)
	}
	release, err := m.granting.Share(ctx, src) // no plain component moves meanwhile
	if err != nil {
		return err
	}
	defer release()
	return whileExpired(ctx, func() error {
		clone, err := m.beginClone(ctx, src)
		if err != nil {
			return err
		}
		if err = m.finishClone(ctx, src, clone, link); err != nil {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
			defer cancel()
			_ = m.abandonClone(ctx, clone.id) // or else the next start does
		}
		return err
	})
}

func (m *Manager) beginClone(ctx context.Context, src uint64) (clone *object, err error) {
	err = m.store.Update(ctx, func(txn meta.Txn) error {
		from, err := getObject(txn, src)
		if err != nil {
			return err
		}
		clone = &object{layout: from.layout, unit: from.unit, unfinished: true}
		var numbers []uint64 // one for each component that a drive holds, which is several after a move
		held := map[driveNumber]int{}
		for _, c := range from.components {
			if held[c.drive] == len(numbers) {
				n, err := meta.Next(txn, counterKey)
				if err != nil {
					return err
				}
				numbers = append(numbers, n)
			}
			clone.components = append(clone.components, component{place: place{c.drive, numbers[held[c.drive]]}})
			held[c.drive]++
		}
		clone.id = numbers[0]
		putObject(txn, clone, false)
		txn.Put(meta.NumberKey(cloningPrefix, clone.id), nil)
		return nil
	})
	return clone, err
}

func (m *Manager) finishClone(ctx context.Context, src uint64, clone *object, link func(meta.Txn, uint64) error) error {
	made, err := m.steps(src).Clone(ctx, m.mapOf(clone, repairRights), func(ctx context.Context, index int) error {
		return m.cloneComponent(ctx, src, index, clone.components[index].place)
	})
	if err != nil {
		return err
	}
	clone.adopt(made)
	clone.unfinished = false
	return m.store.Update(ctx, func(txn meta.Txn) error {
		txn.Delete(meta.NumberKey(cloningPrefix, clone.id))
		if putObject(txn, clone, false); clone.hurt() {
			txn.OnCommit(m.repairs.wake)
		}
		return link(txn, clone.id)
	})
}

func (m *Manager) cloneComponent(ctx context.Context, src uint64, index int, to place) error {
	o, err := m.loadObject(ctx, src)
	if err != nil {
		return err
	}
	from, d := o.components[index], m.drives().numbered(to.drive)
	switch {
	case from.drive != to.drive:
		return errs.New(errs.Expired, "a component has moved from drive %s", d.id())
	case d.gone():
		return errs.New(errs.Lost, "drive %s was removed from the cluster", d.id())
	}
	return m.withPartitionKey(d, func(a *drive.Admin) error { return a.Clone(ctx, partition, from.object, to.object) })
}

// abandonClone removes a clone unless it was finished.
func (m *Manager) abandonClone(ctx context.Context, id uint64) error {
	return m.store.Update(ctx, func(txn meta.Txn) error {
		key := meta.NumberKey(cloningPrefix, id)
		if _, unfinished, err := txn.Get(key); err != nil || !unfinished {
			return err
		}
		txn.Delete(key)
		return m.Remove(txn, id)
	})
}
