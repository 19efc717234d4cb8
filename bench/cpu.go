package bench

import "time"

// cpuDuring returns the CPU time that each group of processes uses while work runs.
func cpuDuring(work func() error, groups ...[]int) ([]time.Duration, error) {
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
