// Package footprint keeps the process within a budget of resident memory.
package footprint

import (
	"fmt"
	"os"
	"runtime/debug"
	"strings"

	"golang.org/x/sys/unix"

	_ "github.com/nasd/nasd/cmd/nasd/internal/footprint/early" // so that pages come back a few at a time
)

// codeBytes is about how much of the binary a run keeps in memory, unseen by the
// garbage collector.
const codeBytes = 24 << 20

// Limit has the garbage collector aim at the budget, less the program's code.
func Limit(budget int64) {
	dropCode()
	debug.SetMemoryLimit(max(budget-codeBytes, budget/2, 16<<20))
}

// dropCode unmaps the pages of the binary, most of which only its packages'
// initializers have touched. Those that are needed come back from the page cache.
func dropCode() {
	self, _ := os.Readlink("/proc/self/exe")
	mappings, _ := os.ReadFile("/proc/self/smaps") // without it the process is only larger
	var start, end uintptr
	readOnlyCode := false
	for line := range strings.Lines(string(mappings)) {
		var rights string
		switch name, value, _ := strings.Cut(line, " "); {
		case !strings.HasSuffix(name, ":"):
			_, err := fmt.Sscanf(line, "%x-%x %s", &start, &end, &rights)
			readOnlyCode = err == nil && !strings.Contains(rights, "w") && strings.HasSuffix(line, " "+self+"\n") && self != ""
		case readOnlyCode && name == "Anonymous:" && strings.TrimSpace(value) == "0 kB": // so the file has every byte of it
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_DONTNEED)
		}
	}
}
