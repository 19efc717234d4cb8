package manager

import (
	"io/fs"
	"strings"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// place is where a path ends, as a transaction found it.
type place struct {
	slot        // its name is empty if the path ends in no entry: "", "/", "." or ".."
	parent node // the slot's directory
	taken  bool
	node   node // if taken
}

var errNoEntry = errs.New(errs.Invalid, "the root directory, . and .. cannot be moved, replaced or removed")

// walk follows one Ref, and the symbolic links that it meets.
type walk struct {
	meta.Reader
	who      *actor
	followed int
}

// locate finds the place that ref ends in. The directories before it must
// exist, and let the actor search them.
func locate(r meta.Reader, who *actor, ref proto.Ref) (place, error) {
	switch {
	case len(ref.Path) > proto.MaxPath:
		return place{}, errs.New(errs.NameTooLong, "the path is longer than %d bytes", proto.MaxPath)
	case strings.ContainsRune(ref.Path, 0):
		return place{}, errs.New(errs.Invalid, "a name cannot hold a NUL")
	}
	start, err := getNode(r, ref.From)
	if err == nil {
		err = who.reach(r, start)
	}
	if err != nil {
		return place{}, err
	}
	w := walk{Reader: r, who: who}
	return w.along(start, ref.Path, ref.Follow)
}

func (w *walk) along(start node, path string, follow bool) (p place, err error) {
	if strings.HasPrefix(path, "/") {
		if start, err = getNode(w, proto.Root); err != nil {
			return p, err
		}
	}
	p = place{taken: true, node: start}
	for rest, more := path, path != ""; more; {
		var name string
		name, rest, more = strings.Cut(rest, "/")
		if p, err = w.step(p, name); err != nil {
			return p, err
		}
		if p.taken && p.node.Mode.Type() == fs.ModeSymlink && (more || follow) {
			if w.followed++; w.followed > proto.MaxFollow {
				return p, errs.Loop
			}
			if p, err = w.along(p.parent, string(p.node.Target), true); err != nil {
				return p, err
			}
		}
	}
	return p, nil
}

// step goes from a place, which must hold a directory, to a name in it.
func (w *walk) step(from place, name string) (place, error) {
	dir := from.node
	switch {
	case !from.taken:
		return from, errs.NotExist
	case !dir.Mode.IsDir():
		return from, errs.NotDir
	case name == "": // before, after or between slashes
		return from, nil
	case !w.who.may(dir, proto.Exec):
		return from, errs.Permission
	case len(name) > proto.MaxName:
		return from, errs.New(errs.NameTooLong, "a name is longer than %d bytes", proto.MaxName)
	case name == ".":
		return place{taken: true, node: dir}, nil
	case name == "..":
		up, _, err := nextName(w, dir.ID, 0) // the root has none, which leads to itself
		if err == nil {
			dir, err = getNode(w, up.dir)
		}
		return place{taken: true, node: dir}, err
	}
	p := place{slot: slot{dir.ID, name}, parent: dir}
	e, taken, err := meta.GetJSON[entry](w, p.key())
	if p.taken = taken; taken {
		p.node, err = getNode(w, e.Node)
	}
	if err == nil {
		passed(w.Reader, p)
	}
	return p, err
}

// resolve returns the node that ref names.
func resolve(r meta.Reader, who *actor, ref proto.Ref) (node, error) {
	p, err := locate(r, who, ref)
	if err == nil && !p.taken {
		err = errs.NotExist
	}
	return p.node, err
}

// occupied returns an error unless the place is an entry that exists.
func (p place) occupied() error {
	switch {
	case !p.taken:
		return errs.NotExist
	case p.name == "":
		return errNoEntry
	}
	return nil
}

// childrenOf returns the first entries of a directory after a name. It leaves
// their parent unset.
func childrenOf(r meta.Reader, dir uint64, after string, most int) (children []place, err error) {
	prefix := entriesPrefix(dir)
	err = r.Scan(prefix, prefix+after+"\x00", func(key string, value []byte) (bool, error) {
		e, err := meta.DecodeJSON[entry](key, value)
		if err != nil {
			return false, err
		}
		n, err := getNode(r, e.Node)
		children = append(children, place{slot: slot{dir, key[len(prefix):]}, taken: true, node: n})
		return len(children) < most, err
	})
	return children, err
}
