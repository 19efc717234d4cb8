package lab

import (
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// CPUDuring returns the CPU time that each group of processes uses while work runs.
func CPUDuring(work func() error, groups ...[]int) ([]time.Duration, error) {
	used := make([]time.Duration, len(groups))
	add := func(sign time.Duration) error {
		for i, pids := range groups {
			for _, pid := range pids {
				soFar, err := processCPU(pid)
				if err != nil {
					return err
				}
				used[i] += sign * soFar
			}
		}
		return nil
	}
	if err := add(-1); err != nil {
		return used, err
	}
	if err := work(); err != nil {
		return used, err
	}
	return used, add(1)
}

// processCPU returns what a running process has used so far.
func processCPU(pid int) (time.Duration, error) {
	var t unix.Timespec
	err := unix.ClockGettime(int32(^pid<<3|2), &t) // as clock_getcpuclockid(3) names the clock
	return time.Duration(t.Nano()), err
}

// MemoryMiB returns a field of a process's status: VmRSS for now, or VmHWM for its peak.
func MemoryMiB(pid int, field string) (float64, error) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	kibibytes, err := NumberIn(string(text), field+`:\s*(\d+) kB`)
	return kibibytes / 1024, err
}
