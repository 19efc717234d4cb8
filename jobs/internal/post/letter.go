// Package post delivers messages between the ranks of a job, and tells every
// rank when another has failed or returned.
//
// Each rank has an [Office], which matches arriving letters with Receive calls.
// A [Carrier] moves letters between offices: through memory, or over MPI.
// Everything that a user can observe is decided here, so both behave alike.
package post

import "fmt"

// MaxInline is the largest message that travels without waiting for its receiver.
const MaxInline = 32 << 10

// Op names the collective operation that a message is part of.
type Op uint8

// The operations. Messages outside any collective have the zero Op.
const (
	Barrier Op = iota + 1
	Broadcast
	Gather
	AllGather
	AllToAll
	Split
)

func (op Op) String() string {
	names := []string{"send", "barrier", "broadcast", "gather", "all-gather", "all-to-all", "split"}
	if int(op) < len(names) {
		return names[op]
	}
	return fmt.Sprintf("operation %d", op)
}

// Label addresses a message within a rank. Group and Tag select it; Op must then agree.
type Label struct {
	Group uint64
	Tag   int64
	Op    Op
}

// Kind says what a letter is for.
type Kind uint8

// The kinds of letter.
const (
	Message Kind = iota
	Failed       // the sender failed, and Data says why
	Left         // the sender has returned, and this is its last letter; Data repeats any failure
)

// Letter is what one office sends another.
type Letter struct {
	Kind  Kind
	From  int
	Label Label
	Data  []byte
	// Parcel takes the place of Data on arrival, if that is above MaxInline.
	Parcel Parcel
}

// Parcel is data that is still with its sender, who waits until exactly one of
// the methods has been called.
type Parcel interface {
	// Fetch returns a copy of the data.
	Fetch() ([]byte, error)
	// Discard lets the sender go on. It does not wait.
	Discard()
}

// Carrier moves letters to other offices' Deliver, in order between any two.
type Carrier interface {
	// Carry returns when it no longer needs letter.Data.
	Carry(to int, letter Letter) error
	// Expect says that a call waits for a letter, until done is called.
	Expect() (done func())
}
