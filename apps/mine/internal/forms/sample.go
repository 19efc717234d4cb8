package forms

import (
	"bytes"
	"errors"
	"io"
)

// sampleRow is a row of a sample, less the empty fields at its end.
type sampleRow struct {
	line   int
	fields []string
	padded int // the number of fields with the empty ones
}

// sample is the start of a file.
type sample struct {
	text  []byte // whole lines, unless the first is longer than a sample
	whole bool   // there is no more
	skip  int    // lines to pass over
}

// split returns the rows before the first error.
func (s sample) split(separator byte) (table []sampleRow, err error) {
	reader := &delimited{lines: newLines(bytes.NewReader(s.text)), separator: separator}
	if err := reader.lines.skip(s.skip); err != nil {
		return nil, err
	}
	for {
		fields, err := reader.next()
		if errors.Is(err, io.EOF) || (!s.whole && errors.Is(err, errOpenQuote)) {
			return table, nil
		}
		if err != nil {
			return table, err
		}
		table = append(table, newSampleRow(reader.start, fields))
	}
}

func newSampleRow(line int, fields [][]byte) sampleRow {
	row := sampleRow{line: line, padded: len(fields)}
	for _, field := range withoutPadding(fields) {
		row.fields = append(row.fields, string(field))
	}
	return row
}

func withoutPadding(fields [][]byte) [][]byte {
	for len(fields) > 0 && isEmpty(fields[len(fields)-1]) {
		fields = fields[:len(fields)-1]
	}
	return fields
}
