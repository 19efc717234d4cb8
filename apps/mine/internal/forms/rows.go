package forms

import (
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/nasd/nasd/internal/errs"
)

// rows is a table, read one row at a time.
type rows interface {
	// next returns the trimmed fields of the next row that is not empty, valid
	// until the next call, or io.EOF.
	next() ([][]byte, error)
	// locate says in err where that row is.
	locate(err error) error
}

// delimited reads rows of CSV and its kin. It is not encoding/csv because it
// must take padding around quotes and a quote inside a bare field (12" pizza),
// yet refuse a quote that never closes, and bound a row's length.
type delimited struct {
	lines     *lines
	separator byte // a space stands for any run of spaces and tabs
	start     int  // the line on which the last row began

	text   []byte // the fields of a row that has quotes, end to end
	ends   []int
	fields [][]byte
}

func (d *delimited) locate(err error) error { return atLine(d.start, err) }

func (d *delimited) next() ([][]byte, error) {
	for {
		line, err := d.lines.next()
		if err != nil {
			return nil, err
		}
		d.start, d.fields = d.lines.number, d.fields[:0]
		if d.separator == ' ' {
			line = bytes.ReplaceAll(line, []byte{'\t'}, []byte{' '})
		}
		if bytes.IndexByte(line, '"') < 0 {
			d.splitPlain(line)
		} else if err := d.splitQuoted(line); err != nil {
			return nil, err
		}
		if d.separator == ' ' {
			d.fields = slices.DeleteFunc(d.fields, isEmpty)
		}
		if slices.ContainsFunc(d.fields, func(field []byte) bool { return !isEmpty(field) }) {
			return d.fields, nil
		}
	}
}

func isEmpty(field []byte) bool { return len(field) == 0 }

func (d *delimited) splitPlain(line []byte) {
	start := 0
	for i, b := range line {
		if b == d.separator {
			d.fields, start = append(d.fields, trim(line[start:i])), i+1
		}
	}
	d.fields = append(d.fields, trim(line[start:]))
}

func (d *delimited) splitQuoted(line []byte) (err error) {
	d.text, d.ends = d.text[:0], d.ends[:0]
	for more := true; more; {
		field, rest, found := bytes.Cut(line, []byte{d.separator})
		if bytes.HasPrefix(trim(field), []byte{'"'}) {
			if line, err = d.readQuoted(line[bytes.IndexByte(line, '"')+1:]); err != nil {
				return err
			}
			if field, rest, found = bytes.Cut(line, []byte{d.separator}); len(trim(field)) > 0 {
				return d.locate(invalid("%s follows a closing quote; inside a quoted field, write a quote twice", excerpt(string(field))))
			}
		}
		d.text = append(d.text, field...)
		d.ends, line, more = append(d.ends, len(d.text)), rest, found
	}
	start := 0
	for _, end := range d.ends {
		d.fields, start = append(d.fields, trim(d.text[start:end])), end
	}
	return nil
}

// readQuoted appends a quoted field to text, with every line break in it as LF,
// and returns what follows its closing quote.
func (d *delimited) readQuoted(line []byte) (rest []byte, err error) {
	for {
		before, after, found := bytes.Cut(line, []byte{'"'})
		d.text = append(d.text, before...)
		switch {
		case len(d.text)+len(d.ends) > MaxRow:
			return nil, d.locate(errs.New(errs.Limit, "a quote is still open after %d MiB, the limit of a row", MaxRow>>20))
		case found && bytes.HasPrefix(after, []byte{'"'}):
			d.text, line = append(d.text, '"'), after[1:]
		case found:
			return after, nil
		default:
			d.text = append(d.text, '\n')
			if line, err = d.lines.next(); errors.Is(err, io.EOF) {
				return nil, d.locate(errOpenQuote)
			} else if err != nil {
				return nil, err
			}
		}
	}
}

type openQuote struct{}

func (openQuote) Error() string { return "a quote opens here and never closes" }
func (openQuote) Unwrap() error { return errs.Invalid }

var errOpenQuote error = openQuote{}
