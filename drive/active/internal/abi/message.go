package abi

import (
	"strings"
	"unicode"

	"github.com/nasd/nasd/internal/errs"
)

// MaxMessage bounds what is shown of a kernel's own words.
const MaxMessage = 1000

// Printable makes a kernel's words into one line that is safe for a terminal.
func Printable(text []byte) string {
	return strings.Join(strings.FieldsFunc(strings.ToValidUTF8(string(text[:min(len(text), MaxMessage)]), "?"), func(r rune) bool {
		return r == ' ' || !unicode.IsPrint(r)
	}), " ")
}

// Failure is the error of a call that returned a status other than zero.
func Failure(status uint32, message []byte) error {
	if text := Printable(message); text != "" {
		return errs.New(errs.Invalid, "%s", text)
	}
	return errs.New(errs.Invalid, "failed with status %d", int32(status))
}
