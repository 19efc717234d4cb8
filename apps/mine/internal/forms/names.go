package forms

import (
	"bytes"
	"fmt"
	"slices"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/unicode/norm"

	"github.com/nasd/nasd/internal/errs"
)

// trim drops padding: white space of any kind, and the invisible marks that
// editors leave at the start of a file or a line.
func trim(field []byte) []byte {
	if n := len(field); n == 0 || (field[0] > ' ' && field[0] < utf8.RuneSelf && field[n-1] > ' ' && field[n-1] < utf8.RuneSelf) {
		return field
	}
	return bytes.TrimFunc(field, func(r rune) bool {
		return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r == 0x1a || r == 0
	})
}

// asUTF8 gives text that reads the same the same bytes: accents composed, and
// no-break spaces plain. It takes bytes that are not UTF-8 for Windows-1252.
func asUTF8(field []byte) (text []byte, recoded bool) {
	if !slices.ContainsFunc(field, func(b byte) bool { return b >= utf8.RuneSelf }) {
		return field, false
	}
	for len(field) > 0 {
		r, size := utf8.DecodeRune(field)
		if r == utf8.RuneError && size == 1 {
			r, recoded = windows1252(field[0]), true
		}
		if r == '\u00a0' {
			r = ' '
		}
		text, field = utf8.AppendRune(text, r), field[size:]
	}
	return trim(norm.NFC.Bytes(text)), recoded
}

// readable is asUTF8 for the name of a column.
func readable(name string) string {
	text, _ := asUTF8([]byte(name))
	return string(text)
}

// windows1252 keeps the code page's five unassigned bytes apart, as browsers do.
func windows1252(b byte) rune {
	if r := charmap.Windows1252.DecodeByte(b); r != utf8.RuneError {
		return r
	}
	return rune(b)
}

// namer turns fields into item numbers.
type namer struct {
	sink   Sink
	strict bool // the user named the encoding, so no other may be tried
	note   func(string)
	noted  bool
}

// number returns 0 for a field that holds only padding.
func (n *namer) number(field []byte) (uint32, error) {
	if len(field) > MaxName {
		return 0, errs.New(errs.Limit, "the name %s is longer than the limit of %d bytes", excerpt(string(field)), MaxName)
	}
	if countControls(field) > 0 {
		return 0, invalid("the name %s holds binary data", excerpt(string(field)))
	}
	name, recoded := asUTF8(trim(field))
	if n.strict && (recoded || bytes.ContainsRune(name, utf8.RuneError)) {
		return 0, invalid("the name %s is not in the encoding that --encoding names", excerpt(string(field)))
	}
	if recoded && !n.noted {
		n.noted = true
		n.note(fmt.Sprintf("it is not UTF-8, so reading names such as %s as Windows-1252; if that looks wrong, name the code page with --encoding", excerpt(string(name))))
	}
	if len(name) == 0 {
		return 0, nil
	}
	return n.sink.Item(name)
}

// add appends the item that a field names, if it names one.
func (n *namer) add(basket []uint32, field []byte) ([]uint32, error) {
	number, err := n.number(field)
	if number == 0 {
		return basket, err
	}
	return append(basket, number), nil
}
