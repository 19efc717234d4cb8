package forms

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/nasd/nasd/internal/errs"
)

// lines reads text whose lines end in LF, CRLF or CR.
type lines struct {
	scanner *bufio.Scanner
	number  int // of the last line returned
}

func newLines(text io.Reader) *lines {
	scanner := bufio.NewScanner(text)
	scanner.Buffer(make([]byte, 64<<10), MaxRow+2)
	scanner.Split(splitLine)
	return &lines{scanner: scanner}
}

func splitLine(data []byte, atEOF bool) (advance int, line []byte, err error) {
	for i, b := range data {
		switch {
		case b > '\r':
		case b == '\n':
			return i + 1, data[:i], nil
		case b != '\r':
		case i+1 == len(data) && !atEOF:
			return 0, nil, nil // a line feed may follow
		case i+1 < len(data) && data[i+1] == '\n':
			return i + 2, data[:i], nil
		default:
			return i + 1, data[:i], nil
		}
	}
	if atEOF && len(data) > 0 {
		return len(data), data, nil
	}
	return 0, nil, nil
}

// next returns a line, valid until the next call, or io.EOF. Any line may start
// with a byte-order mark, since files get joined.
func (l *lines) next() ([]byte, error) {
	scanned, err := l.scanner.Scan(), l.scanner.Err()
	switch {
	case errors.Is(err, bufio.ErrTooLong):
		return nil, atLine(l.number+1, errs.New(errs.Limit, "it is longer than the limit of %d MiB", MaxRow>>20))
	case err != nil:
		return nil, err
	case !scanned:
		return nil, io.EOF
	}
	l.number++
	return bytes.TrimPrefix(l.scanner.Bytes(), []byte(byteOrderMark)), nil
}

// skip passes over the first n lines.
func (l *lines) skip(n int) error {
	for l.number < n {
		if _, err := l.next(); err != nil {
			return ignoreEOF(err)
		}
	}
	return nil
}

func atLine(number int, err error) error { return fmt.Errorf("line %d: %w", number, err) }

func ignoreEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}
