package proto

import (
	"time"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/pfs/internal/callback"
)

// Limits.
const (
	MaxExcused = 16   // subjects in one Cache
	MaxReturns = 4096 // in one GiveBack
)

// Cache is what a caching client adds to its calls.
type Cache struct {
	Session callback.SessionID
	// Excused are subjects that the client does not answer for until the reply
	// has come. The call may change them without a break.
	Excused []callback.Subject
}

// Answer is a reply, with what a caching client may learn from it.
type Answer[Reply any] struct {
	Body  Reply
	Facts *Facts // nil for a client that does not cache
}

// Facts are what one call saw and did. They carry its failure too, so that a
// client can learn that a name is missing.
type Facts struct {
	Promised State    // holds until a break
	Data     []uint64 // those of the promised files whose data is promised too
	Made     []uint64 // those of the promised nodes that the call made
	Changed  State    // what the call did to excused nodes
	Gone     []uint64 // excused nodes that have lost their last name
	// Partial says that the call may have changed more than Changed shows.
	Partial bool

	Failed  bool
	Kind    errs.Kind
	Message string
}

// Err returns the call's error.
func (f *Facts) Err() error {
	if f == nil || !f.Failed {
		return nil
	}
	return errs.New(f.Kind, "%s", f.Message)
}

// State is some nodes, and some names in the directories among them.
type State struct {
	Nodes []Node
	Names []Name
}

// Name is an entry of a directory. If it is free its ID is Root, which has no name.
type Name struct {
	Dir   uint64
	Entry Entry
}

// Session answers Begin.
type Session struct {
	ID       callback.SessionID
	Lease    time.Duration
	Identity Identity
}

// Writer names one grant of the right to write a file. Nobody else caches the
// file's data until the grant is given back or has expired.
type Writer struct {
	ID uint64 // random, and chosen by the client; zero is never given back
	// Shared says that other clients have the capabilities too.
	Shared bool
}

// Return gives back a grant, or one share of it.
type Return struct {
	Node, Writer  uint64
	Share, Shares int // both zero unless the grant is shared
}

// Listing leads to the object that holds a version of a directory's entries.
type Listing struct {
	Grant drive.Grant
	Size  int64
}

// The calls of cache consistency.
var (
	// Begin starts a session, and ends the one given, which may be zero.
	Begin    = Method[callback.SessionID, Session]{Name: "pfs.begin"}
	Poll     = Method[callback.Poll, callback.News]{Name: "pfs.poll"}
	End      = Method[callback.SessionID, struct{}]{Name: "pfs.end"}
	GiveBack = Method[[]Return, struct{}]{Name: "pfs.giveback"}
)
