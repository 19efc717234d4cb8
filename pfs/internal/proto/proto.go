// Package proto declares the calls between a client and the file manager.
package proto

import (
	"io/fs"
	"time"

	"github.com/nasd/nasd/cheops"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/rpc"
)

// Limits.
const (
	MaxName  = 255  // bytes in one element of a path
	MaxPath  = 4096 // bytes in a path
	MaxLabel = 1024 // bytes in a file's label
	MaxPage  = 1024 // entries in one reply to List, and files in one Hold
)

// CheckLabel returns an error if a label is too long.
func CheckLabel(label []byte) error {
	if len(label) > MaxLabel {
		return errs.New(errs.Limit, "the label has %d bytes, and the limit is %d", len(label), MaxLabel)
	}
	return nil
}

// Root is the number of the root directory's node. Numbers are never reused.
const Root = 0

// Ref names a node, as openat does: by a clean path that starts at the node
// From. An empty path names From itself, which need not have a name.
type Ref struct {
	From uint64
	Path string
}

// Node is what the manager knows of a file or directory. A file's size and
// time of last write are not here: its drives know those.
type Node struct {
	ID       uint64
	Mode     fs.FileMode
	UID, GID uint32
	Links    uint32
	Created  time.Time
	Changed  time.Time // the node itself
	Modified time.Time // a directory's entries; for a file, when it was made
	Striping Striping
	Label    []byte
}

// Striping is how a file is laid out, or what a directory passes on to the
// nodes made in it. A zero field stands for the inherited value.
type Striping struct {
	Layout string
	Unit   int64
}

// Template describes a node to be made.
type Template struct {
	Perm     fs.FileMode
	UID, GID uint32
	Striping Striping
}

// OpenRequest asks for a node and, if it is a file, for access to its data.
type OpenRequest struct {
	Ref       Ref
	Write     bool
	Create    bool
	Exclusive bool // with Create or Unnamed: fail if the name is taken
	Unnamed   bool // make a file as if at Ref, but with no name
	Template  Template
}

// OpenReply answers an OpenRequest.
type OpenReply struct {
	Node    Node
	Map     cheops.Map    // zero for a directory
	Created bool          // by this call
	Lease   time.Duration // for which an unnamed file outlives its last Hold
}

// RenewRequest asks for fresh access to an open file.
type RenewRequest struct {
	ID      uint64
	Write   bool
	Trouble cheops.Trouble
}

// ListRequest asks for the entries of a directory whose names follow After.
type ListRequest struct {
	Dir   Ref
	After string
}

// ListReply is one page of entries, in bytewise order of name.
type ListReply struct {
	Dir     uint64
	Entries []Entry
	More    bool
}

// Entry is a name in a directory.
type Entry struct {
	Name string
	ID   uint64
	Type fs.FileMode
}

// MkdirRequest makes one directory.
type MkdirRequest struct {
	Ref      Ref
	Template Template
}

// MoveRequest gives the node at From, or a clone of it, the name To. Unless
// Exclusive is set it replaces what has that name.
type MoveRequest struct {
	From, To  Ref
	Exclusive bool
	Template  Template // of a clone, which uses only the owner
}

// ChangeRequest sets the attributes whose Set fields are true.
type ChangeRequest struct {
	Ref         Ref
	SetStriping bool
	Striping    Striping
	SetLabel    bool
	Label       []byte
}

// The calls. Each one that changes names is applied exactly once.
var (
	Open   = rpc.Method[OpenRequest, OpenReply]{Name: "pfs.open"}
	Renew  = rpc.Method[RenewRequest, cheops.Map]{Name: "pfs.renew"}
	List   = rpc.Method[ListRequest, ListReply]{Name: "pfs.list"}
	Mkdir  = rpc.Method[MkdirRequest, struct{}]{Name: "pfs.mkdir"}
	Remove = rpc.Method[Ref, struct{}]{Name: "pfs.remove"}
	Rename = rpc.Method[MoveRequest, struct{}]{Name: "pfs.rename"}
	Clone  = rpc.Method[MoveRequest, struct{}]{Name: "pfs.clone"}
	Change = rpc.Method[ChangeRequest, struct{}]{Name: "pfs.change"}

	// Link names an unnamed file, Hold renews the leases of some, and Discard
	// removes one.
	Link    = rpc.Method[MoveRequest, struct{}]{Name: "pfs.link"}
	Hold    = rpc.Method[[]uint64, struct{}]{Name: "pfs.hold"}
	Discard = rpc.Method[uint64, struct{}]{Name: "pfs.discard", Timeout: 5 * time.Second}
)
