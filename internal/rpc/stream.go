package rpc

import (
	"bufio"
	"bytes"
	"encoding/gob"
	"io"
	"net"
	"sync"
	"time"

	"github.com/nasd/nasd/internal/errs"
)

// stream sends and receives gob values. Gob describes each type once a
// connection, so after any error the connection is of no further use.
type stream struct {
	conn net.Conn

	input   io.LimitedReader
	decoder *gob.Decoder

	sending sync.Mutex
	output  bytes.Buffer
	encoder *gob.Encoder
}

func newStream(conn net.Conn) *stream {
	s := &stream{conn: conn, input: io.LimitedReader{R: conn}}
	s.decoder = gob.NewDecoder(bufio.NewReader(&s.input))
	s.encoder = gob.NewEncoder(&s.output)
	return s
}

// receive decodes the next value, or skips it if into is nil. Only one
// goroutine may call it.
func (s *stream) receive(into any) error {
	s.input.N = 2 * MaxMessage // the sender holds to the limit; this allows for reading ahead
	return s.decoder.Decode(into)
}

// send writes the values as one message. An error of kind Invalid or Limit
// means that the message can never be sent.
func (s *stream) send(values ...any) error {
	s.sending.Lock()
	defer s.sending.Unlock()
	err := s.encode(values)
	if err == nil {
		err = s.conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	}
	if err == nil {
		_, err = s.conn.Write(s.output.Bytes())
	}
	if s.output.Cap() > 64<<10 {
		s.output = bytes.Buffer{} // thousands of idle connections must stay small
	}
	if err != nil {
		s.conn.Close()
	}
	return err
}

func (s *stream) encode(values []any) error {
	s.output.Reset()
	for _, value := range values {
		if err := s.encoder.Encode(value); err != nil {
			return errs.Wrap(errs.Invalid, err)
		}
	}
	if s.output.Len() > MaxMessage {
		return errs.New(errs.Limit, "a message of %d bytes is over the manager's limit of %d", s.output.Len(), MaxMessage)
	}
	return nil
}

func unsendable(err error) bool {
	kind := errs.KindOf(err)
	return kind == errs.Invalid || kind == errs.Limit
}
