package forms

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const byteOrderMark = "\ufeff"

// lookUpEncoding returns nil for the empty name.
func lookUpEncoding(name string) (encoding.Encoding, error) {
	if name == "" {
		return nil, nil
	}
	if found, err := htmlindex.Get(name); err == nil {
		return found, nil
	}
	if found, _ := ianaindex.IANA.Encoding(name); found != nil {
		return found, nil
	}
	return nil, invalid("--encoding %q is unknown; use a name such as utf-8, windows-1252, utf-16le or shift_jis", name)
}

// markedEncoding returns the wide encoding that a byte-order mark names, or
// that zeros in every other byte betray. It returns nil for all other text.
func markedEncoding(head []byte) encoding.Encoding {
	switch {
	case bytes.HasPrefix(head, []byte("\xff\xfe\x00\x00")), bytes.HasPrefix(head, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case hasWideMark(head):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	}
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	for parity, order := range []unicode.Endianness{unicode.BigEndian, unicode.LittleEndian} {
		if zeros[parity] > len(head)/4 && zeros[1-parity] <= zeros[parity]/16 {
			return unicode.UTF16(order, unicode.IgnoreBOM)
		}
	}
	return nil
}

// decodeText returns from as text. Bytes that no mark or option explains pass
// unchanged, and namer deals with those that are not UTF-8.
func decodeText(from io.Reader, option string) (text *bufio.Reader, err error) {
	text = bufio.NewReaderSize(from, sampleSize)
	head, err := peek(text, 4096)
	if err != nil {
		return nil, err
	}
	source := markedEncoding(head)
	if option != "" && !bytes.HasPrefix(head, []byte(byteOrderMark)) && !hasWideMark(head) {
		if source, err = lookUpEncoding(option); err != nil {
			return nil, err
		}
	}
	if source == nil || source == unicode.UTF8 {
		return text, nil
	}
	return bufio.NewReaderSize(source.NewDecoder().Reader(text), sampleSize), nil
}

func hasWideMark(head []byte) bool {
	return bytes.HasPrefix(head, []byte("\xff\xfe")) || bytes.HasPrefix(head, []byte("\xfe\xff"))
}

// peek returns the next n bytes, or fewer at the end.
func peek(r *bufio.Reader, n int) ([]byte, error) {
	head, err := r.Peek(n)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head, err
}

// checkText refuses what is plainly not text.
func checkText(sample []byte) error {
	switch {
	case bytes.HasPrefix(sample, []byte("PK\x03\x04")), bytes.HasPrefix(sample, []byte("\xd0\xcf\x11\xe0")):
		return invalid("it is a workbook or a zip archive; save the sheet as CSV, or unpack it")
	case countControls(sample)*100 > len(sample): // real exports have the odd stray byte
		return invalid("it is a binary file, not text or Parquet")
	}
	return nil
}

// countControls leaves out white space, and the Ctrl-Z with which DOS ended files.
func countControls(text []byte) (n int) {
	for _, b := range text {
		if b < ' ' && (b < '\t' || b > '\r') && b != 0x1a {
			n++
		}
	}
	return n
}
