// Package literal finds a short string in much text. Where bytes.Index would stop
// at each copy of the string's first byte, it tests three of its bytes at once,
// at 64 places.
package literal

//go:generate go run -C _gen . -out ../avx2_amd64.s -stubs ../avx2_amd64.go -pkg literal

// MaxLength bounds the string, and so the work for each byte of text.
const MaxLength = 64
