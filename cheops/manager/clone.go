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
	release, err := m.granting.share(ctx, src) // no plain component moves meanwhile
	if err != nil {
		return err
	}
	defer release()
	from, to, err := m.beginClone(ctx, src)
	if err != nil {
		return err
	}
	err = m.cloneComponents(ctx, from, to)
	if err == nil {
		err = m.store.Update(ctx, func(txn meta.Txn) error {
			txn.Delete(meta.NumberKey(cloningPrefix, to.id))
			putObject(txn, to, false)
			return link(txn, to.id)
		})
	}
	if err != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
		defer cancel()
		_ = m.abandonClone(ctx, to.id) // or else the next start does
	}
	return err
}

func (m *Manager) beginClone(ctx context.Context, src uint64) (from, to *object, err error) {
	err = m.store.Update(ctx, func(txn meta.Txn) error {
		if from, err = getObject(txn, src); err != nil {
			return err
		}
		to = &object{layout: from.layout, unit: from.unit}
		if to.id, err = meta.Next(txn, counterKey); err != nil {
			return err
		}
		copies := map[driveNumber]bool{}
		for _, c := range from.components {
			at := place{c.drive, to.id}
			if copies[c.drive] { // a drain has put two components on one drive
				if at.object, err = meta.Next(txn, counterKey); err != nil {
					return err
				}
			}
			copies[c.drive] = true
			to.components = append(to.components, component{place: at})
		}
		putObject(txn, to, false)
		txn.Put(meta.NumberKey(cloningPrefix, to.id), nil)
		return nil
	})
	return from, to, err
}

func (m *Manager) cloneComponents(ctx context.Context, from, to *object) error {
	return firstError(each(from.components, func(i int, c component) error {
		d := m.drives().numbered(c.drive)
		if d.gone() {
			return errs.New(errs.Lost, "drive %s was removed from the cluster", d.id())
		}
		return m.withPartitionKey(d, func(a *drive.Admin) error {
			return a.Clone(ctx, partition, c.object, to.components[i].object)
		})
	}))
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
