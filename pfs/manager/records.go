package manager

import (
	"io/fs"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

const (
	formatKey     = "f/format"
	lastNodeKey   = "f/last"
	periodKey     = "f/period"
	unnamedPrefix = "f/u/"
	receiptPrefix = "f/r/"
)

func nodeKey(id uint64) string         { return meta.NumberKey("f/n/", id) }
func entriesPrefix(dir uint64) string  { return meta.NumberKey("f/e/", dir) }
func backlinksPrefix(id uint64) string { return meta.NumberKey("f/b/", id) }
func ownerKey(object uint64) string    { return meta.NumberKey("f/o/", object) }
func unnamedKey(id uint64) string      { return meta.NumberKey(unnamedPrefix, id) }

// slot is a name in a directory, taken or free.
type slot struct {
	dir  uint64
	name string
}

func (s slot) key() string { return entriesPrefix(s.dir) + s.name }

func (s slot) backlinkKey(id uint64) string {
	return meta.NumberKey(backlinksPrefix(id), s.dir) + s.name
}

// entry is the record in a slot.
type entry struct {
	Node uint64      `json:"node"`
	Type fs.FileMode `json:"type,omitempty"`
}

// node is the record of a file or directory. Times are Unix nanoseconds.
type node struct {
	ID       uint64      `json:"-"`
	Mode     fs.FileMode `json:"mode"`
	UID      uint32      `json:"uid"`
	GID      uint32      `json:"gid"`
	Links    uint32      `json:"links"` // counted as POSIX does, with "." and ".."
	Created  int64       `json:"created"`
	Changed  int64       `json:"changed"`
	Modified int64       `json:"modified"`

	Object uint64 `json:"object,omitempty"` // a file's data
	Label  []byte `json:"label,omitempty"`

	Layout string `json:"layout,omitempty"` // what a directory passes on
	Unit   int64  `json:"unit,omitempty"`
}

// newNode returns a node with no number and no links yet.
func newNode(kind fs.FileMode, t proto.Template) node {
	const permissions = fs.ModePerm | fs.ModeSetuid | fs.ModeSetgid | fs.ModeSticky
	now := time.Now().UnixNano()
	return node{Mode: kind | t.Perm&permissions, UID: t.UID, GID: t.GID, Created: now, Changed: now, Modified: now}
}

func (n node) public() proto.Node {
	return proto.Node{
		ID: n.ID, Mode: n.Mode, UID: n.UID, GID: n.GID, Links: n.Links,
		Created: time.Unix(0, n.Created), Changed: time.Unix(0, n.Changed), Modified: time.Unix(0, n.Modified),
		Striping: proto.Striping{Layout: n.Layout, Unit: n.Unit}, Label: n.Label,
	}
}

func getNode(r meta.Reader, id uint64) (node, error) {
	n, found, err := meta.GetJSON[node](r, nodeKey(id))
	if err == nil && !found {
		err = errs.NotExist
	}
	n.ID = id
	return n, err
}

func putNode(txn meta.Txn, n node) error { return meta.PutJSON(txn, nodeKey(n.ID), n) }
