// Package scratch makes temporary files that cannot be left behind.
package scratch

import (
	"fmt"
	"os"
)

// File returns an empty file in $TMPDIR that has no name, so its space comes
// back when it is closed or the process ends.
func File() (*os.File, error) {
	file, err := os.CreateTemp("", "nasd-scratch-")
	if err == nil {
		if err = os.Remove(file.Name()); err != nil {
			file.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("making a scratch file: %w; point TMPDIR at a directory with room", err)
	}
	return file, nil
}
