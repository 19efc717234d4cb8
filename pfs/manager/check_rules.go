package manager

import (
	"errors"
	"fmt"
	"path"
	"slices"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// findNode is getNode for a node that may be missing.
func findNode(r meta.Reader, id uint64) (n node, found bool, err error) {
	if n, err = getNode(r, id); errors.Is(err, errs.NotExist) {
		return n, false, nil
	}
	return n, err == nil, err
}

// slotIn decodes the end of a key that is a directory's number and a name.
func slotIn(end string) (slot, error) {
	if len(end) <= 8 {
		return slot{}, errs.New(errs.Corrupt, "its key is too short")
	}
	return slot{meta.KeyNumber(end[:8]), end[8:]}, nil
}

func deleting(key string) func(*change) error {
	return func(c *change) error { c.Delete(key); return nil }
}

// putEntry writes both directions of an entry, and leaves link counts alone.
func (c *change) putEntry(s slot, dir, n node) error {
	e := entry{Node: n.ID, Type: n.Mode.Type()}
	c.edit(dir)
	c.entries = append(c.entries, entryEdit{slot: s, entry: e})
	c.Put(s.backlinkKey(n.ID), []byte(mark))
	return meta.PutJSON(c, s.key(), e)
}

// dropEntry deletes both directions of an entry, and leaves link counts alone.
func (c *change) dropEntry(s slot, id uint64) error {
	dir, found, err := findNode(c, s.dir)
	if found {
		c.edit(dir)
		c.entries = append(c.entries, entryEdit{slot: s, gone: true})
	}
	c.Delete(s.backlinkKey(id))
	c.Delete(s.key())
	return err
}

func (m *Manager) checkEntry(r meta.Reader, key string) (*flaw, error) {
	e, found, err := meta.GetJSON[entry](r, key)
	if !found {
		return nil, err
	}
	s, slotErr := slotIn(key[len(entryPrefix):])
	dir, hasDir, dirErr := findNode(r, s.dir)
	n, hasNode, nodeErr := findNode(r, e.Node)
	_, linked, linkErr := r.Get(s.backlinkKey(e.Node))
	if err := errors.Join(slotErr, dirErr, nodeErr, linkErr); err != nil {
		return nil, err
	}
	f := &flaw{mend: func(c *change) error { return c.dropEntry(s, e.Node) }}
	switch {
	case !hasDir || !dir.Mode.IsDir():
		f.problem = "its directory does not exist"
	case !hasNode || e.Node == proto.Root:
		f.problem = fmt.Sprintf("it names node %d, which does not exist or can have no name", e.Node)
	case !linked || e.Type != n.Mode.Type():
		f.problem, f.mend = "its entry and its node disagree", func(c *change) error { return c.putEntry(s, dir, n) }
	default:
		return nil, nil
	}
	if f.subject, _ = pathOf(r, s.dir); f.subject == "" {
		f.subject = fmt.Sprint("node ", s.dir)
	}
	f.subject = path.Join(f.subject, s.name)
	return f, nil
}

func (m *Manager) checkBacklink(r meta.Reader, key string) (*flaw, error) {
	if _, found, err := r.Get(key); !found {
		return nil, err
	}
	end := min(len(backlinkPrefix)+8, len(key))
	s, err := slotIn(key[end:])
	if err != nil {
		return nil, err
	}
	id := meta.KeyNumber(key[:end])
	if e, found, err := meta.GetJSON[entry](r, s.key()); err != nil || found && e.Node == id {
		return nil, err
	}
	return &flaw{node: id, problem: fmt.Sprintf("it claims the name %q in node %d, which is not its own", s.name, s.dir), mend: deleting(key)}, nil
}

func (m *Manager) checkNode(r meta.Reader, key string) (*flaw, error) {
	n, found, err := findNode(r, meta.KeyNumber(key))
	if !found {
		return nil, err
	}
	for _, check := range []func(meta.Reader, node) (*flaw, error){checkNumber, checkNames, checkXattrsFlag, m.checkData} {
		if f, err := check(r, n); f != nil || err != nil {
			if f != nil {
				f.node = n.ID
			}
			return f, err
		}
	}
	return nil, nil
}

func checkNumber(r meta.Reader, n node) (*flaw, error) {
	last, _, err := r.Get(lastNodeKey)
	if err != nil || n.ID <= meta.KeyNumber(string(last)) {
		return nil, err
	}
	return &flaw{problem: "its number could be given out again", mend: func(c *change) error {
		c.Put(lastNodeKey, []byte(meta.NumberKey("", n.ID)))
		return nil
	}}, nil
}

// checkNames checks that a node can be reached from the root, and its link count.
func checkNames(r meta.Reader, n node) (*flaw, error) {
	var names uint32
	var last slot
	prefix := backlinksPrefix(n.ID)
	err := r.Scan(prefix, "", func(key string, _ []byte) (_ bool, err error) {
		names++
		last, err = slotIn(key[len(prefix):])
		return true, err
	})
	excuse := unnamedKey(n.ID)
	if n.Mode.IsDir() {
		excuse = trashKey(n.ID)
	}
	_, marked, markErr := r.Get(excuse)
	if err := errors.Join(err, markErr); err != nil {
		return nil, err
	}
	links := names
	if n.Mode.IsDir() {
		if links, err = countDirLinks(r, n.ID); err != nil {
			return nil, err
		}
	}
	switch {
	case names == 0 && marked && n.Mode.IsDir():
		return nil, nil
	case names == 0 && n.ID != proto.Root && (!marked || !n.Mode.IsRegular()):
		return &flaw{problem: "it has no name, and belongs in /" + lostAndFound, mend: func(c *change) error {
			c.edit(n).Links = max(links, 1) - 1
			return c.rescue(n)
		}}, nil
	case n.Mode.IsDir() && (names > 1 || insideItself(r, n.ID)):
		return &flaw{problem: "it is a directory with two names, or inside itself", mend: func(c *change) error {
			dir, err := getNode(c, last.dir)
			if err == nil {
				c.detach(place{slot: last, parent: dir, taken: true, node: n})
			}
			return err
		}}, nil
	case links != n.Links:
		return &flaw{problem: fmt.Sprintf("it counts %d links, and has %d", n.Links, links), mend: func(c *change) error {
			c.edit(n).Links = links
			return nil
		}}, nil
	}
	return nil, nil
}

func countDirLinks(r meta.Reader, dir uint64) (links uint32, err error) {
	err = r.Scan(entriesPrefix(dir), "", func(key string, value []byte) (bool, error) {
		e, err := meta.DecodeJSON[entry](key, value)
		if e.Type.IsDir() {
			links++
		}
		return true, err
	})
	return links + 2, err
}

func insideItself(r meta.Reader, dir uint64) bool {
	var seen []uint64
	for at := dir; at != proto.Root && !slices.Contains(seen, at); {
		s, found, _ := nextName(r, at, 0) // what fails here fails the rule of that record
		if !found || s.dir == dir {
			return found
		}
		seen, at = append(seen, at), s.dir
	}
	return false
}

func checkXattrsFlag(r meta.Reader, n node) (*flaw, error) {
	_, found, err := meta.GetJSON[[]xattr](r, xattrsKey(n.ID))
	if err != nil || found == n.Xattrs {
		return nil, err
	}
	return &flaw{problem: "it is wrong about having extended attributes", mend: func(c *change) error {
		c.edit(n).Xattrs = found
		return nil
	}}, nil
}

// checkData checks a file against its object.
func (m *Manager) checkData(r meta.Reader, n node) (*flaw, error) {
	if !n.Mode.IsRegular() {
		return nil, nil
	}
	_, auditErr := m.storage.Audit(r, n.Object)
	if errors.Is(auditErr, errs.NotExist) {
		return &flaw{problem: fmt.Sprintf("its data is lost: object %d has no record; remove the file", n.Object)}, nil
	}
	owner, owned, err := ownerOf(r, n.Object)
	switch {
	case err != nil:
		return nil, err
	case !owned:
		return &flaw{problem: "its object does not know it", mend: func(c *change) error { return meta.PutJSON(c, ownerKey(n.Object), n.ID) }}, nil
	case owner != n.ID:
		return &flaw{problem: fmt.Sprintf("it shares its object with node %d; copy both before removing either", owner)}, nil
	case errors.Is(auditErr, errs.Lost):
		return &flaw{problem: auditErr.Error() + "; remove the file"}, nil
	}
	return nil, auditErr
}

// ownerOf returns the node that an object's record names, if that node agrees.
func ownerOf(r meta.Reader, object uint64) (id uint64, owned bool, err error) {
	id, found, err := meta.GetJSON[uint64](r, ownerKey(object))
	if !found {
		return 0, false, err
	}
	n, found, err := findNode(r, id)
	return id, found && n.Mode.IsRegular() && n.Object == object, err
}

// leftOver returns the flaw of a record that exists and should not.
func leftOver(r meta.Reader, key, subject, what string) (*flaw, error) {
	if _, found, err := r.Get(key); !found {
		return nil, err
	}
	return &flaw{subject: fmt.Sprint(subject, " ", meta.KeyNumber(key)), problem: what + " is left over", mend: deleting(key)}, nil
}

func (m *Manager) checkUnnamed(r meta.Reader, key string) (*flaw, error) {
	if n, found, err := findNode(r, meta.KeyNumber(key)); err != nil || found && n.Links == 0 {
		return nil, err
	}
	return leftOver(r, key, "node", "its mark as a file with no name")
}

func (m *Manager) checkXattrs(r meta.Reader, key string) (*flaw, error) {
	if _, found, err := r.Get(nodeKey(meta.KeyNumber(key))); err != nil || found {
		return nil, err
	}
	return leftOver(r, key, "node", "the record of its extended attributes")
}

func (m *Manager) checkOwner(r meta.Reader, key string) (*flaw, error) {
	if _, owned, err := ownerOf(r, meta.KeyNumber(key)); err != nil || owned {
		return nil, err
	}
	return leftOver(r, key, "object", "the record of its owner")
}

func (m *Manager) checkObject(r meta.Reader, key string) (*flaw, error) {
	object := meta.KeyNumber(key)
	finished, err := m.storage.Audit(r, object)
	if errors.Is(err, errs.NotExist) || errors.Is(err, errs.Lost) {
		err = nil
	}
	if !finished || err != nil {
		return nil, err
	}
	if _, owned, err := ownerOf(r, object); err != nil || owned {
		return nil, err
	}
	return &flaw{subject: fmt.Sprint("object ", object), problem: "no file has it, and it belongs in /" + lostAndFound, mend: func(c *change) error {
		root, err := getNode(c, proto.Root)
		if err != nil {
			return err
		}
		n, err := c.add(node{Mode: 0o600, UID: root.UID, GID: root.GID, Created: c.now, Modified: c.now, Object: object})
		if err != nil {
			return err
		}
		return c.rescue(*n)
	}}, nil
}
