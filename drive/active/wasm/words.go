package wasm

import (
	"bytes"

	"github.com/nasd/nasd/drive/active/internal/abi"
)

// firstWords keeps the start of what is written to it. For a crash that is the
// reason, before the stack traces.
type firstWords struct{ text []byte }

func (w *firstWords) Write(p []byte) (int, error) {
	w.text = append(w.text, p[:min(len(p), abi.MaxMessage-len(w.text))]...)
	return len(p), nil
}

func (w *firstWords) mentions(phrase string) bool { return bytes.Contains(w.text, []byte(phrase)) }

// String returns the first paragraph.
func (w *firstWords) String() string {
	paragraph, _, _ := bytes.Cut(bytes.TrimSpace(w.text), []byte("\n\n"))
	return abi.Printable(paragraph)
}
