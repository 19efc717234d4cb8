//go:build !amd64 || purego

package literal

import "bytes"

// Index is bytes.Index for a string of 1 to MaxLength bytes.
func Index(text, s []byte) int { return bytes.Index(text, s) }
