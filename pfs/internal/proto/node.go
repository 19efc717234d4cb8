package proto

import (
	"io/fs"
	"slices"
	"time"

	"github.com/nasd/nasd/pfs/internal/dirobject"
)

// Root is the number of the root directory's node. Numbers are never reused.
const Root = 0

// Ref names a node, as openat does: by a path that starts at the node From. An
// empty path names From itself, which need not have a name. Symbolic links
// before the last element are always followed.
type Ref struct {
	From   uint64
	Path   string
	Follow bool // a symbolic link in the last element too
}

// Permissions are the bits of a mode that chmod sets.
const Permissions = fs.ModePerm | fs.ModeSetuid | fs.ModeSetgid | fs.ModeSticky

// Node is what the manager knows of a file, directory, link or special file. A
// file's size and time of last write are not here: its drives know those.
type Node struct {
	ID       uint64
	Version  uint64 // rises with each change of the node, or of its entries
	Mode     fs.FileMode
	UID, GID uint32
	Links    uint32
	Created  time.Time
	Changed  time.Time // the node itself
	Accessed time.Time // as last set; reading does not move it
	// Modified is when a directory's entries changed. For a file it is when it
	// was made or what was last set, and holds until the drives report a write
	// later than Written, which is by their clocks.
	Modified, Written time.Time

	Striping  Striping
	Label     []byte // only for those who may read the file
	Target    string // of a symbolic link
	Device    uint64 // of a special file
	HasXattrs bool
	ReadOnly  bool // it is part of a snapshot
}

// Access is a set of ways to use a node, with the values of access(2).
type Access uint8

// The kinds of access. Exec on a directory is search.
const (
	Exec Access = 1 << iota
	Write
	Read
)

// InGroup reports whether gid is the caller's group or one of its others.
func (c Caller) InGroup(gid uint32) bool { return c.GID == gid || slices.Contains(c.Groups, gid) }

// Allowed returns the access that a mode, owner and group give the caller.
func (c Caller) Allowed(mode fs.FileMode, uid, gid uint32) Access {
	switch {
	case c.UID == 0 && (mode.IsDir() || mode&0o111 != 0):
		return Read | Write | Exec
	case c.UID == 0:
		return Read | Write
	case c.UID == uid:
		mode >>= 6
	case c.InGroup(gid):
		mode >>= 3
	}
	return Access(mode & 7)
}

// Striping is how a file is laid out, or what a directory passes on to the
// nodes made in it. A zero field stands for the inherited value.
type Striping struct {
	Layout string
	Unit   int64
}

// Template describes a node to be made. Its owner is the caller.
type Template struct {
	Mode     fs.FileMode // type and permissions; no umask is applied
	Striping Striping
	Target   string // of a symbolic link
	Device   uint64 // of a special file

	Accessed, Modified time.Time // now, if zero
}

// Entry is a name in a directory.
type Entry = dirobject.Entry

// Fields is a set of attributes.
type Fields uint16

// The attributes that a Change can set. The two ending in Now take the
// manager's time, and need only permission to write.
const (
	SetMode Fields = 1 << iota
	SetUID
	SetGID
	SetAccessed
	SetAccessedNow
	SetModified
	SetModifiedNow
	SetStriping
	SetLabel
)

// Change sets the attributes in Fields, all or none.
type Change struct {
	Fields             Fields
	Mode               fs.FileMode
	UID, GID           uint32
	Accessed, Modified time.Time
	Striping           Striping
	Label              []byte
}

// Privileges returns the bits of a file's mode that a write or a change of owner
// clears. Setgid without the group's execute bit gives no privilege, and stays.
func Privileges(mode fs.FileMode) fs.FileMode {
	if mode&0o010 == 0 {
		return mode & fs.ModeSetuid
	}
	return mode & (fs.ModeSetuid | fs.ModeSetgid)
}
