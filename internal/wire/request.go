package wire

import (
	"context"

	"github.com/nasd/nasd/internal/capability"
	"github.com/nasd/nasd/internal/stride"
)

// Request is an authenticated request as a handler sees it. It and its memory
// are reused after the handler returns.
type Request struct {
	Op         Op
	Claims     *capability.Claims // signed by a key in force; nothing else is checked yet
	Protection capability.Protection
	Args       Decoder
	Data       []byte // checked and, if need be, decrypted
	Accept     int    // the most data that the client takes in the reply
	Session    *Session

	Results Encoder
	Reply   []byte // the reply's data, at most Accept bytes; it may be encrypted in place
	Mark    Mark

	room   []byte
	ranges []stride.Range
}

// Room returns Accept bytes of reused memory, not cleared, for Reply.
func (r *Request) Room() []byte { return r.room }

// List takes a list from Args, and returns it with its total size.
func (r *Request) List() (list []stride.Range, total int64) {
	r.ranges, total = r.Args.Ranges(r.ranges)
	return r.ranges, total
}

// Session is a client's connection. Its address can key a handler's own state.
type Session struct{ ctx context.Context }

// Context ends with the connection.
func (s *Session) Context() context.Context { return s.ctx }
