package manager

import (
	"context"
	"errors"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
)

// trashPrefix is followed by a directory that has no name, and is to be removed
// with all that it holds, unless this manager is still building it.
const trashPrefix = "f/t/"

type trash struct {
	Removed bool `json:"removed,omitempty"` // it had a name
}

func trashKey(id uint64) string { return meta.NumberKey(trashPrefix, id) }

// removalsPerChange keeps within meta.MaxChanges.
const removalsPerChange = 6

func (m *Manager) emptyTrash(ctx context.Context) error {
	if err := m.emptying.Acquire(ctx, 1); err != nil {
		return err
	}
	defer m.emptying.Release(1)
	return m.pages(ctx, trashPrefix, func(keys []string) error {
		for _, key := range keys {
			top := meta.KeyNumber(key)
			if _, building := m.snapshots.building.Load(top); building {
				continue
			}
			if err := m.removeTrash(ctx, top); err != nil {
				return err
			}
		}
		return nil
	})
}

func (m *Manager) removeTrash(ctx context.Context, top uint64) error {
	for path := []uint64{top}; len(path) > 0; {
		var next []uint64
		err := m.update(ctx, itself, func(c *change) error {
			if _, listed, err := c.Get(trashKey(top)); !listed { // it has been given its name
				next = nil
				return err
			}
			var err error
			next, err = c.removeSome(path)
			return err
		})
		if err != nil {
			return err
		}
		path = next
	}
	return nil
}

// removeSome works on the last directory of a path, and returns the path to go on with.
func (c *change) removeSome(path []uint64) ([]uint64, error) {
	dir, err := getNode(c, path[len(path)-1])
	if err != nil {
		return nil, err
	}
	children, err := childrenOf(c, dir.ID, "", removalsPerChange)
	switch {
	case err != nil:
		return nil, err
	case len(children) == 0 && len(path) == 1:
		c.Delete(trashKey(dir.ID))
		return nil, c.destroy(dir)
	case len(children) == 0:
		return path[:len(path)-1], nil
	}
	for _, child := range children {
		child.parent = dir
		if err := c.vacate(child); errors.Is(err, errs.NotEmpty) {
			return append(path, child.node.ID), nil
		} else if err != nil {
			return nil, err
		}
	}
	return path, nil
}
