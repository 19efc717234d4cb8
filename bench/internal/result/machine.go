package result

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Machine says where a report was measured, and with which build.
type Machine struct {
	CPU       string `json:"cpu"`
	Cores     int    `json:"cores"`
	MemoryMiB int64  `json:"memory_mib"`
	Kernel    string `json:"kernel"`
	Go        string `json:"go"`
	Build     string `json:"nasd,omitempty"`
	// Load is the load average of the minute before the experiment.
	Load float64 `json:"load"`
	// Speed is the rate of a fixed loop on one core. It tells a machine that has
	// changed from a program that has.
	Speed float64 `json:"reference_mb_per_s"`
}

func (m Machine) String() string {
	return fmt.Sprintf("%s, %d cores, %.0f GiB, Linux %s", m.CPU, m.Cores, float64(m.MemoryMiB)/1024, m.Kernel)
}

func thisMachine() Machine {
	var system unix.Utsname
	var state unix.Sysinfo_t
	_, _ = unix.Uname(&system), unix.Sysinfo(&state) // they cannot fail with valid pointers
	m := Machine{
		CPU: cmp.Or(cpuModel(), runtime.GOARCH), Cores: runtime.NumCPU(), MemoryMiB: int64(state.Totalram) * int64(state.Unit) >> 20,
		Kernel: unix.ByteSliceToString(system.Release[:]), Go: runtime.Version(), Speed: referenceSpeed(),
	}
	loads, _ := os.ReadFile("/proc/loadavg")
	latest, _, _ := strings.Cut(string(loads), " ")
	m.Load, _ = strconv.ParseFloat(latest, 64)
	if build, ok := debug.ReadBuildInfo(); ok {
		m.Build = build.Main.Version
	}
	return m
}

func cpuModel() string {
	text, _ := os.ReadFile("/proc/cpuinfo")
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == "model name" {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// referenceSpeed copies and checksums a buffer for about 20 ms, and returns the median MB/s.
func referenceSpeed() float64 {
	const size, span = 1 << 20, 20 * time.Millisecond
	from, to := make([]byte, size), make([]byte, size)
	var rates []float64
	for began := time.Now(); len(rates) < 5 || time.Since(began) < span; {
		round := time.Now()
		copy(to, from)
		from[0] = byte(crc32.ChecksumIEEE(to))
		rates = append(rates, size/1e6/max(time.Since(round), 1).Seconds())
	}
	return math.Round(median(rates))
}
