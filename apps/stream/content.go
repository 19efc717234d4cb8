package stream

import (
	"bufio"
	"context"
	"errors"
	"io"

	"github.com/nasd/nasd/sio"
)

// unreservedRead is the size of the reads of a response that has no rate.
const unreservedRead = 1 << 20

// content is a file as http.ServeContent uses it for one range: it seeks, and
// then reads. The rate is reserved at the first read.
type content struct {
	ctx        context.Context
	file       *sio.File
	size, rate int64

	offset  int64
	reader  io.Reader
	stream  *sio.Stream
	failure error // which ServeContent does not report
}

func (c *content) Seek(offset int64, whence int) (int64, error) {
	if c.reader != nil {
		return 0, errors.ErrUnsupported
	}
	switch whence {
	case io.SeekCurrent:
		offset += c.offset
	case io.SeekEnd:
		offset += c.size
	}
	c.offset = offset
	return offset, nil
}

func (c *content) Read(p []byte) (n int, err error) {
	if c.reader == nil {
		err = c.open()
	}
	if err == nil {
		n, err = c.reader.Read(p)
	}
	if err != io.EOF { //nolint:errorlint // a broken connection may wrap it
		c.failure = err
	}
	return n, err
}

func (c *content) open() (err error) {
	if c.rate == 0 {
		c.reader = bufio.NewReaderSize(io.NewSectionReader(c.file, c.offset, c.size-c.offset), unreservedRead)
		return nil
	}
	if c.stream, err = c.file.Stream(c.ctx, sio.StreamOptions{Rate: c.rate, Offset: c.offset}); err == nil {
		c.reader = c.stream
	}
	return err
}

// close gives the rate back, and returns how many reads were late.
func (c *content) close() (missed int64) {
	if c.stream == nil {
		return 0
	}
	c.stream.Close()
	return c.stream.Missed()
}
