// Package locks keeps advisory locks on files, across clients.
//
// The manager's [Service] holds the locks in memory. Each [Client] has a
// session there, under a lease that it renews, and keeps a copy of its own
// locks. Only the existence of a session is stored:
//
//	f/l/format       "nasd locks 1"
//	f/l/s/ session   who holds the session, as JSON
//
// A manager that starts grants no lock until each stored session has claimed
// its locks again or let its lease end. A session's record is deleted before its
// locks go to anyone else, so a late client cannot claim what another has held
// in the meantime.
//
// A wait for a lock is the client's: the manager refuses, and later says in its
// answer to a renewal that the file's locks have changed. So a wait holds none
// of a connection's calls, and giving up races with no grant.
package locks

import (
	"math"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/rpc"
)

// Limits.
const (
	MaxLocks    = 8192  // separate ranges that one client holds
	MaxSessions = 16384 // clients that use locks

	// DefaultLease is how long a silent client keeps its locks.
	DefaultLease = 20 * time.Second
)

// Space is a family of locks. Locks of different spaces never conflict.
type Space uint8

// The spaces.
const (
	Record Space = iota // fcntl
	Whole               // flock
	Append              // held while finding the end of a file and writing there
	spaces
)

// Mode says whom a lock keeps out.
type Mode uint8

// The modes.
const (
	Unlocked Mode = iota
	Shared
	Exclusive
)

// End is the last byte of a lock that covers however far a file grows.
const End = math.MaxInt64

// Lock is an owner's hold on a range of a file. As with fcntl, it replaces
// whatever that owner held in the range.
type Lock struct {
	File        uint64
	Space       Space
	Owner       uint64 // any number; owners of different clients are always different
	Mode        Mode
	First, Last int64
	PID         uint32 // for telling the holder's own machine who it is
}

func (l Lock) check() error {
	if l.Space >= spaces || l.Mode > Exclusive || l.First < 0 || l.Last < l.First {
		return errs.New(errs.Invalid, "there is no lock of space %d and mode %d on bytes %d to %d", l.Space, l.Mode, l.First, l.Last)
	}
	return nil
}

// A turn numbers a session's calls, which it makes one at a time. The manager
// ignores an attempt that arrives after a later call.
type turn struct {
	Session, Number uint64
}

// A claim starts a session, or replaces all its locks with those listed.
type claim struct {
	Turn  turn
	Locks []Lock
}

type claimReply struct {
	Lease time.Duration
	Lost  bool // the session or its locks are gone; start another
}

type request struct {
	Turn turn
	Lock Lock
	Test bool // change nothing
	Wake bool // if refused, say when the file's locks change
}

type reply struct {
	Unclaimed bool // nothing was done; claim, and ask again
	Blocker   Lock // Unlocked, unless the request was refused
}

type renewal struct {
	Unclaimed bool
	Lease     time.Duration
	Changed   []uint64 // files
}

var (
	claimCall = rpc.Method[claim, claimReply]{Name: "locks.claim"}
	setCall   = rpc.Method[request, reply]{Name: "locks.set"}
	renewCall = rpc.Method[uint64, renewal]{Name: "locks.renew"}
	leaveCall = rpc.Method[uint64, struct{}]{Name: "locks.leave", Timeout: 2 * time.Second}
)
