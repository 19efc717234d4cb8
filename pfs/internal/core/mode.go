package core

import (
	"io/fs"
	"syscall"
)

var unixTypes = [...]struct {
	mode fs.FileMode
	unix uint32
}{
	{0, syscall.S_IFREG},
	{fs.ModeDir, syscall.S_IFDIR},
	{fs.ModeSymlink, syscall.S_IFLNK},
	{fs.ModeNamedPipe, syscall.S_IFIFO},
	{fs.ModeSocket, syscall.S_IFSOCK},
	{fs.ModeDevice, syscall.S_IFBLK},
	{fs.ModeDevice | fs.ModeCharDevice, syscall.S_IFCHR},
}

var unixBits = [...]struct {
	mode fs.FileMode
	unix uint32
}{{fs.ModeSetuid, syscall.S_ISUID}, {fs.ModeSetgid, syscall.S_ISGID}, {fs.ModeSticky, syscall.S_ISVTX}}

// UnixMode returns a mode as stat(2) gives it.
func UnixMode(mode fs.FileMode) uint32 {
	unix := uint32(mode.Perm())
	for _, t := range unixTypes {
		if mode.Type() == t.mode {
			unix |= t.unix
		}
	}
	for _, b := range unixBits {
		if mode&b.mode != 0 {
			unix |= b.unix
		}
	}
	return unix
}

// FileMode is the inverse of UnixMode. No type stands for a regular file.
func FileMode(unix uint32) fs.FileMode {
	mode := fs.FileMode(unix).Perm()
	for _, t := range unixTypes {
		if unix&syscall.S_IFMT == t.unix {
			mode |= t.mode
		}
	}
	for _, b := range unixBits {
		if unix&b.unix != 0 {
			mode |= b.mode
		}
	}
	return mode
}
