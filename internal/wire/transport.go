package wire

import (
	"encoding/binary"
	"net"
)

// A transport carries frames on a byte stream. It may also let the drive reach
// memory that the client has exposed. Then a request names its buffers in a
// chunk list, first those of its data and then those for the reply's, and the
// drive moves the bytes. The drive's own memory is never exposed, and it never
// waits for the client before it reuses a buffer.

// chunk is a stretch of a region of the client's memory.
type chunk struct{ region, offset, size uint64 }

func (c chunk) append(b []byte) []byte {
	le := binary.LittleEndian
	return le.AppendUint64(le.AppendUint64(le.AppendUint64(b, c.region), c.offset), c.size)
}

func parseChunk(b []byte) chunk {
	le := binary.LittleEndian
	return chunk{le.Uint64(b), le.Uint64(b[8:]), le.Uint64(b[16:])}
}

type link interface {
	net.Conn
	// stream returns the socket itself, to which net.Buffers can do vectored writes.
	stream() net.Conn
}

// clientLink is a client's end of a transport.
type clientLink interface {
	link
	// expose makes a call's buffers reachable, and fills in e. If it returns
	// false the data travels in the frames.
	expose(e *exposure, call *Call) bool
	// collect brings the reply's data into the call's buffers.
	collect(e *exposure, call *Call)
	// detach puts the call's buffers out of the drive's reach for good. It is
	// called when the caller leaves before the drive has answered.
	detach(e *exposure, call *Call)
	// withdraw ends an exposure, after the reply or the end of the connection.
	withdraw(e *exposure)
}

// exposure is the memory that one request exposes.
type exposure struct {
	chunks  []byte // the encoded list; empty while nothing is exposed
	staging chunk  // the transport's own memory, through which data is copied
	direct  bool   // the reply goes straight to the call's buffers
}

func (e *exposure) active() bool { return len(e.chunks) > 0 }

// driveLink is a drive's end of a transport.
type driveLink interface {
	link
	// prepare runs once, before the hellos.
	prepare() error
	// reach returns the memory that a chunk names. The client can change it at
	// any moment, so nothing read from it may be read twice or trusted.
	reach(c chunk) ([]byte, error)
	// release runs once, when no request is left.
	release()
}

// streamLink is a transport with nothing but its stream, such as TCP.
type streamLink struct{ net.Conn }

func plainLink(socket net.Conn) driveLink { return streamLink{socket} }

func (l streamLink) stream() net.Conn           { return l.Conn }
func (streamLink) expose(*exposure, *Call) bool { return false }
func (streamLink) collect(*exposure, *Call)     {}
func (streamLink) detach(*exposure, *Call)      {}
func (streamLink) withdraw(*exposure)           {}
func (streamLink) prepare() error               { return nil }
func (streamLink) reach(chunk) ([]byte, error)  { return nil, malformed() }
func (streamLink) release()                     {}
