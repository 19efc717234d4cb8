package main

import (
	"io/fs"
	"strconv"
	"strings"
)

// The bits of a Unix mode above the nine permissions.
var specialBits = map[uint32]fs.FileMode{0o4000: fs.ModeSetuid, 0o2000: fs.ModeSetgid, 0o1000: fs.ModeSticky}

// octal returns the twelve permission bits as chmod numbers them.
func octal(mode fs.FileMode) uint32 {
	bits := uint32(mode.Perm())
	for bit, flag := range specialBits {
		if mode&flag != 0 {
			bits |= bit
		}
	}
	return bits
}

func fromOctal(bits uint32) fs.FileMode {
	mode := fs.FileMode(bits).Perm()
	for bit, flag := range specialBits {
		if bits&bit != 0 {
			mode |= flag
		}
	}
	return mode
}

// applyMode returns what a mode such as 640 or go-w,a+X makes of an old one.
// A clause that names nobody is for all: there is no umask.
func applyMode(spec string, old fs.FileMode) (fs.FileMode, error) {
	if bits, err := strconv.ParseUint(spec, 8, 12); err == nil {
		return fromOctal(uint32(bits)), nil
	}
	bad := usagef("%q is not a mode; write one like 640, go-w or u=rwX,g=rX,o=", spec)
	bits := octal(old)
	for clause := range strings.SplitSeq(spec, ",") {
		actions := strings.TrimLeft(clause, "ugoa")
		var whose uint32
		for _, who := range clause[:len(clause)-len(actions)] {
			whose |= map[rune]uint32{'u': 0o4700, 'g': 0o2070, 'o': 0o1007, 'a': 0o7777}[who]
		}
		if whose == 0 {
			whose = 0o7777
		}
		for first := true; first || actions != ""; first = false {
			if actions == "" || !strings.Contains("+-=", actions[:1]) {
				return 0, bad
			}
			op, rest := actions[0], strings.TrimLeft(actions[1:], "rwxXst")
			var named uint32
			for _, letter := range actions[1 : len(actions)-len(rest)] {
				if letter != 'X' || old.IsDir() || bits&0o111 != 0 {
					named |= map[rune]uint32{'r': 0o444, 'w': 0o222, 'x': 0o111, 'X': 0o111, 's': 0o6000, 't': 0o1000}[letter]
				}
			}
			switch named &= whose; op {
			case '+':
				bits |= named
			case '-':
				bits &^= named
			default:
				bits = bits&^whose | named
			}
			actions = rest
		}
	}
	return fromOctal(bits), nil
}

// kindOf names a type of file, and gives its letter in a listing.
func kindOf(mode fs.FileMode) (name string, letter byte) {
	switch mode.Type() {
	case fs.ModeDir:
		return "directory", 'd'
	case fs.ModeSymlink:
		return "symlink", 'l'
	case fs.ModeNamedPipe:
		return "pipe", 'p'
	case fs.ModeSocket:
		return "socket", 's'
	case fs.ModeDevice:
		return "block device", 'b'
	case fs.ModeDevice | fs.ModeCharDevice:
		return "character device", 'c'
	}
	return "file", '-'
}

// modeString writes a mode as ls does.
func modeString(mode fs.FileMode) string {
	text := []byte(mode.Perm().String())
	_, text[0] = kindOf(mode)
	for i, flag := range []fs.FileMode{fs.ModeSetuid, fs.ModeSetgid, fs.ModeSticky} {
		if at := &text[3+3*i]; mode&flag != 0 && *at == 'x' {
			*at = "sst"[i]
		} else if mode&flag != 0 {
			*at = "SST"[i]
		}
	}
	return string(text)
}
