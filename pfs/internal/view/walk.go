package view

import (
	"io/fs"
	"slices"
	"strings"

	"github.com/nasd/nasd/cheops"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// Who is the caller of a call, if the client acts for one.
type Who struct {
	Caller   proto.Caller
	Asserted bool
}

// judge returns the identity that the manager would check permissions against.
func (v *View) judge(who Who) (_ proto.Caller, allowed bool) {
	switch {
	case !v.identity.Operator:
		return v.identity.Caller, !who.Asserted
	case who.Asserted:
		return who.Caller, len(who.Caller.Groups) <= proto.MaxGroups
	}
	return proto.Caller{}, true
}

func may(caller proto.Caller, n *node, access proto.Access) bool {
	return access&^caller.Allowed(n.Mode, n.UID, n.GID) == 0 && (!n.ReadOnly || access&proto.Write == 0)
}

func owns(caller proto.Caller, n *node) bool { return caller.UID == 0 || caller.UID == n.UID }

// place is where a path ends. Its node is nil if the name is free.
type place struct {
	parent *node // nil if the path ends in no entry
	name   string
	node   *node
}

// walk follows a path as the manager does. It gives up on anything unusual, a
// refusal included, and leaves it to the manager to say what is wrong.
type walk struct {
	*View
	caller   proto.Caller
	guess    bool // use also what is being changed, and check no permission
	followed int
}

// locate returns the place, and whether it knows what is there. If it knows all
// but that, the place still has its parent.
func (w *walk) locate(ref proto.Ref) (p place, known bool) {
	if len(ref.Path) > proto.MaxPath || strings.ContainsRune(ref.Path, 0) {
		return p, false
	}
	return w.along(w.nodes[ref.From], ref.Path, ref.Follow)
}

func (w *walk) along(start *node, path string, follow bool) (p place, known bool) {
	if start != nil && strings.HasPrefix(path, "/") {
		start = w.nodes[proto.Root]
	}
	p, known = place{node: start}, start != nil
	for rest, more := path, path != ""; more && known; {
		var name string
		name, rest, more = strings.Cut(rest, "/")
		p, known = w.step(p, name)
		if known && p.node != nil && p.node.Mode.Type() == fs.ModeSymlink && (more || follow) {
			if w.followed++; w.followed > proto.MaxFollow {
				return place{}, false
			}
			p, known = w.along(p.parent, p.node.Target, true)
		}
		if more && (!known || p.node == nil) {
			return place{}, known
		}
	}
	return p, known
}

func (w *walk) step(from place, name string) (place, bool) {
	dir := from.node
	switch {
	case !dir.Mode.IsDir() || name == ".." || len(name) > proto.MaxName:
		return place{}, false
	case name == "":
		return from, true
	case !w.guess && (!may(w.caller, dir, proto.Exec) || w.changing(dir, name)):
		return place{}, false
	case name == ".":
		return place{node: dir}, true
	}
	w.recent.MoveToFront(dir.place)
	p := place{parent: dir, name: name}
	id, known := dir.find(name)
	if known && id != free {
		p.node = w.nodes[id]
		known = p.node != nil
	}
	return p, known
}

func (v *View) changing(dir *node, name string) bool {
	p := v.busy[dir.ID]
	return p != nil && (p.whole > 0 || slices.Contains(p.names, name))
}

// resolve returns the node at ref, which is nil if it is known that there is none.
func (v *View) resolve(ref proto.Ref, who Who) (_ *node, _ proto.Caller, known bool) {
	caller, allowed := v.judge(who)
	if !allowed || v.left() == 0 {
		return nil, caller, false
	}
	p, known := (&walk{View: v, caller: caller}).locate(ref)
	if !known || p.node == nil {
		return nil, caller, known
	}
	v.recent.MoveToFront(p.node.place)
	return p.node, caller, v.busy[p.node.ID] == nil
}

// Filling returns the directory at ref if this client is changing its entries,
// and nothing else of it. Its times and its count of links may be out of date.
func (v *View) Filling(ref proto.Ref, who Who) (_ proto.Node, known bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	n, _, _ := v.resolve(ref, who)
	if n == nil || v.busy[n.ID] == nil || v.busy[n.ID].whole > 0 {
		return proto.Node{}, false
	}
	dir := n.Node
	dir.Label = nil
	return dir, true
}

// Found is a node as one caller may know it.
type Found struct {
	Missing bool // there is none, and the other fields are zero
	Node    proto.Node
	Stamp   uint64     // as Promise.Meta
	Map     cheops.Map // for a file's attributes, if there is one
	// Readable says that the caller may open the file for reading with Map.
	Readable bool
}

// Find answers a look-up, if it can and the caller has the access.
func (v *View) Find(ref proto.Ref, who Who, access proto.Access) (found Found, known bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	n, caller, known := v.resolve(ref, who)
	if !known || n == nil {
		return Found{Missing: known}, known
	}
	reads := may(caller, n, proto.Read)
	found = Found{Node: n.Node, Stamp: n.stamp, Map: n.layout}
	if found.Node.Label = nil; reads || owns(caller, n) {
		found.Node.Label = slices.Clone(n.Label)
	}
	// The manager must know of an operator's capabilities that a chmod could take away.
	found.Readable = reads && !n.layout.Layout.IsZero() && !n.writable && (!v.identity.Operator || owns(caller, n))
	return found, may(caller, n, access)
}
