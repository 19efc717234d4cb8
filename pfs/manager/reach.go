package manager

import (
	"io/fs"
	"slices"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// Node numbers are easy to guess, so they must give a user nothing that a path
// would not. Whenever a user names a node by number, the manager checks that
// some path from the root to it can be searched.

// gate is a directory that not everyone may search.
type gate struct {
	Mode fs.FileMode `json:"mode"`
	UID  uint32      `json:"uid"`
	GID  uint32      `json:"gid"`
}

const searchBits = 0o111

// gatesTo returns the distinct gates among a directory and those above it.
func gatesTo(r meta.Reader, dir uint64) (gates []gate, err error) {
	above, err := ancestry(r, dir)
	if err != nil {
		return nil, err
	}
	if len(above) == 0 && dir != proto.Root {
		return []gate{{}}, nil // it is in the trash
	}
	for _, s := range append(above, slot{dir: dir}) {
		n, err := getNode(r, s.dir)
		if err != nil {
			return nil, err
		}
		if g := (gate{n.Mode & searchBits, n.UID, n.GID}); g.Mode != searchBits && !slices.Contains(gates, g) {
			gates = append(gates, g)
		}
	}
	return gates, nil
}

func (a *actor) passes(gates []gate) bool {
	return !slices.ContainsFunc(gates, func(g gate) bool { return a.Allowed(fs.ModeDir|g.Mode, g.UID, g.GID)&proto.Exec == 0 })
}

// reach returns an error unless the actor may name the node by its number.
func (a *actor) reach(r meta.Reader, n node) error {
	if a.operator || n.ID == proto.Root {
		return nil
	}
	if n.Links == 0 {
		record, _, err := meta.GetJSON[unnamed](r, unnamedKey(n.ID))
		if err == nil && !a.owns(n) && (!record.Removed || !a.passes(record.Gates)) {
			err = errs.Permission
		}
		return err
	}
	for after := uint64(0); ; {
		s, found, err := nextName(r, n.ID, after)
		if err != nil {
			return err
		}
		if !found {
			return errs.Permission
		}
		if gates, err := gatesTo(r, s.dir); err != nil || a.passes(gates) {
			return err
		}
		after = s.dir + 1
	}
}

// nextName returns the first of a node's names in a directory numbered from up.
func nextName(r meta.Reader, id, from uint64) (s slot, found bool, err error) {
	prefix := backlinksPrefix(id)
	err = r.Scan(prefix, meta.NumberKey(prefix, from), func(key string, _ []byte) (bool, error) {
		end := len(prefix) + 8
		s, found = slot{meta.KeyNumber(key[:end]), key[end:]}, true
		return false, nil
	})
	return s, found, err
}

// ancestry returns the slots that lead from a node up to the root, its own
// first. Of several names it follows the first; an unnamed file has none.
func ancestry(r meta.Reader, id uint64) ([]slot, error) {
	const farDeeperThanAnyPath = 1 << 16
	var slots []slot
	for id != proto.Root {
		s, found, err := nextName(r, id, 0)
		if !found {
			return nil, err
		}
		if len(slots) == farDeeperThanAnyPath {
			return nil, errs.New(errs.Loop, "directory %d is more than %d levels deep, or inside itself", id, len(slots))
		}
		slots, id = append(slots, s), s.dir
	}
	return slots, nil
}
