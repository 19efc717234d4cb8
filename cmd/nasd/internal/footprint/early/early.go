// Package early keeps starting from making the whole binary resident.
//
// A page fault may map 2 MiB of the page cache at once, and the initializers of
// the linked packages touch nearly every such stretch. But a fault stops at the
// end of its mapping, so this package cuts the binary's into pieces. Importing
// next to nothing gets it initialized before the others. The extra faults cost a
// few milliseconds, so it acts only for a command that is given --memory.
package early

import (
	"strconv"
	"syscall"
)

const piece = 256 << 10

func init() {
	if !hasBudget(read("/proc/self/cmdline")) {
		return
	}
	// The binary comes first, and its writable part last. A line starts "START-END rwxp".
	for rest := read("/proc/self/maps"); ; _, rest = cut(rest, '\n') {
		var start, end string
		start, rest = cut(rest, '-')
		if end, rest = cut(rest, ' '); len(rest) < 2 || rest[1] == 'w' {
			return
		}
		divide(address(start), address(end))
	}
}

// read returns the start of a file. Without it the process is only larger.
func read(path string) string {
	file, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer syscall.Close(file)
	var text [4096]byte
	n, _ := syscall.Read(file, text[:])
	return string(text[:max(n, 0)])
}

func hasBudget(arguments string) bool {
	for arguments != "" {
		var argument string
		argument, arguments = cut(arguments, 0)
		if flag, _ := cut(argument, '='); flag == "--memory" {
			return true
		}
	}
	return false
}

// divide gives every other piece a harmless flag, which parts it from its neighbours.
func divide(start, end uintptr) {
	for at := start; at+piece <= end; at += 2 * piece {
		_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, at, piece, syscall.MADV_NOHUGEPAGE)
	}
}

func address(hex string) uintptr {
	n, _ := strconv.ParseUint(hex, 16, 64) // the kernel wrote it
	return uintptr(n)
}

func cut(s string, at byte) (before, after string) {
	for i := range len(s) {
		if s[i] == at {
			return s[:i], s[i+1:]
		}
	}
	return s, ""
}
