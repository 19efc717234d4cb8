package manager

import (
	"io/fs"
	"math"
	"time"

	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

const (
	formatKey   = "f/format"
	lastNodeKey = "f/last"
	periodKey   = "f/period"
	lentKey     = "f/lent"

	nodePrefix     = "f/n/"
	xattrsPrefix   = "f/x/"
	entryPrefix    = "f/e/"
	backlinkPrefix = "f/b/"
	ownerPrefix    = "f/o/"
	unnamedPrefix  = "f/u/"
	sessionPrefix  = "f/s/"
	userPrefix     = "f/user/"
	receiptPrefix  = "f/r/"
)

// mark is the value of a key that says all by being there.
const mark = "{}"

func nodeKey(id uint64) string         { return meta.NumberKey(nodePrefix, id) }
func xattrsKey(id uint64) string       { return meta.NumberKey(xattrsPrefix, id) }
func entriesPrefix(dir uint64) string  { return meta.NumberKey(entryPrefix, dir) }
func backlinksPrefix(id uint64) string { return meta.NumberKey(backlinkPrefix, id) }
func ownerKey(object uint64) string    { return meta.NumberKey(ownerPrefix, object) }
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

// node is the record of a file, directory, symbolic link or special file. Times
// are Unix nanoseconds, and mean what those of [proto.Node] do.
type node struct {
	ID       uint64      `json:"-"`
	Version  uint64      `json:"version,omitempty"`
	Mode     fs.FileMode `json:"mode"`
	UID      uint32      `json:"uid"`
	GID      uint32      `json:"gid"`
	Links    uint32      `json:"links"` // counted as POSIX does, with "." and ".."
	Created  int64       `json:"created"`
	Changed  int64       `json:"changed"`
	Modified int64       `json:"modified"`
	Accessed *int64      `json:"accessed,omitempty"` // Created, if never set
	Xattrs   bool        `json:"xattrs,omitempty"`

	Quota    uint64 `json:"quota,omitempty"`    // the innermost that it is under, or its own
	Snapshot uint64 `json:"snapshot,omitempty"` // the token of the snapshot that it is part of

	Object  uint64 `json:"object,omitempty"` // a file's data
	Written int64  `json:"written,omitempty"`
	Label   []byte `json:"label,omitempty"`

	Layout string `json:"layout,omitempty"` // what a directory passes on
	Unit   int64  `json:"unit,omitempty"`

	Target []byte `json:"target,omitempty"` // of a symbolic link; not always UTF-8
	Device uint64 `json:"device,omitempty"`
}

// public returns what the actor may know of the node.
func (n node) public(who *actor) proto.Node {
	p := proto.Node{
		ID: n.ID, Version: n.Version, Mode: n.Mode, UID: n.UID, GID: n.GID, Links: n.Links,
		Created: time.Unix(0, n.Created), Changed: time.Unix(0, n.Changed), Accessed: time.Unix(0, n.Created),
		Modified: time.Unix(0, n.Modified), Written: time.Unix(0, n.Written),
		Striping: proto.Striping{Layout: n.Layout, Unit: n.Unit},
		Target:   string(n.Target), Device: n.Device, HasXattrs: n.Xattrs, ReadOnly: n.Snapshot != 0,
	}
	if n.Accessed != nil {
		p.Accessed = time.Unix(0, *n.Accessed)
	}
	if who.keeps(n, proto.Read) {
		p.Label = n.Label
	}
	return p
}

// nanoseconds returns the stored time nearest to t: from 1678 to 2262.
func nanoseconds(t time.Time) int64 {
	switch {
	case t.Before(time.Unix(0, math.MinInt64)):
		return math.MinInt64
	case t.After(time.Unix(0, math.MaxInt64)):
		return math.MaxInt64
	}
	return t.UnixNano()
}
