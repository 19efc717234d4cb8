package lab

import (
	"errors"
	"io/fs"
	"path/filepath"
	"syscall"
)

// SpaceUnder adds up the disk blocks of a tree whose files come and go.
func SpaceUnder(dir string) (bytes int64, err error) {
	err = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			bytes += info.Sys().(*syscall.Stat_t).Blocks * 512
		} else if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
	return bytes, err
}
