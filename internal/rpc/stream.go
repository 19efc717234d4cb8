package rpc

import (
	"bufio"
	"bytes"
	"encoding/gob"
	"io"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd/nasd/internal/errs"
)

// stream sends and receives gob values. Gob describes each type once a
// connection, so after any error the connection is of no further use.
type stream struct {
	conn     net.Conn
	underWay atomic.Int32 // calls; the stream's user counts them

	input   io.LimitedReader
	decoder *gob.Decoder

	sending sync.Mutex
	encoder *gob.Encoder
	queued  bytes.Buffer // encoded, and not yet being written
	spare   bytes.Buffer
	writing bool      // some sender is writing, and goes on until nothing is queued
	taken   sync.Cond // the queue was emptied
}

const (
	crowd     = 4        // calls under way, above which a write waits for company
	maxQueued = 1 << 20  // bytes that wait for the connection before senders do
	maxKept   = 32 << 10 // bytes in an idle buffer; thousands of connections must stay small
)

func newStream(conn net.Conn) *stream {
	s := &stream{conn: conn, input: io.LimitedReader{R: conn}}
	s.decoder = gob.NewDecoder(bufio.NewReader(&s.input))
	s.encoder = gob.NewEncoder(&s.queued)
	s.taken.L = &s.sending
	return s
}

// receive decodes the next value, or skips it if into is nil. Only one
// goroutine may call it.
func (s *stream) receive(into any) error {
	s.input.N = 2 * MaxMessage // the sender holds to the limit; this allows for reading ahead
	return s.decoder.Decode(into)
}

// send sends the values as one message. Messages that are sent at about the same
// time share one write, so a failure may show only as the end of the connection.
// An error of kind Invalid or Limit means that the message can never be sent.
func (s *stream) send(values ...any) error {
	s.sending.Lock()
	defer s.sending.Unlock()
	for s.writing && s.queued.Len() > maxQueued {
		s.taken.Wait()
	}
	err := s.encode(values)
	if err == nil && !s.writing {
		err = s.drain()
	}
	if err != nil {
		s.conn.Close()
	}
	return err
}

func (s *stream) encode(values []any) (err error) {
	before := s.queued.Len()
	for _, value := range values {
		if err == nil {
			err = errs.Wrap(errs.Invalid, s.encoder.Encode(value))
		}
	}
	if size := s.queued.Len() - before; err == nil && size > MaxMessage {
		err = errs.New(errs.Limit, "a message of %d bytes is over the manager's limit of %d", size, MaxMessage)
	}
	if err != nil {
		s.queued.Truncate(before)
	}
	return err
}

// drain writes until nothing is queued. It lets go of the lock while it writes.
func (s *stream) drain() (err error) {
	s.writing = true
	if s.underWay.Load() > crowd {
		// Calls wake together, as they share a disk sync. Let them share this write.
		s.sending.Unlock()
		runtime.Gosched()
		s.sending.Lock()
	}
	for s.queued.Len() > 0 && err == nil {
		batch := s.queued
		s.queued, s.spare = s.spare, bytes.Buffer{}
		s.taken.Broadcast()
		s.sending.Unlock()
		if err = s.conn.SetWriteDeadline(time.Now().Add(writeTimeout)); err == nil {
			_, err = s.conn.Write(batch.Bytes())
		}
		s.sending.Lock()
		if batch.Reset(); batch.Cap() <= maxKept {
			s.spare = batch
		}
	}
	s.queued.Reset()
	s.writing = false
	s.taken.Broadcast()
	return err
}

func unsendable(err error) bool {
	kind := errs.KindOf(err)
	return kind == errs.Invalid || kind == errs.Limit
}
