package library

import (
	"context"

	"github.com/nasd/nasd/bench/internal/lab"
)

// launchCost times whole jobs of two ranks, which each list the cluster's root.
// The ranks start no MPI, whose own start-up would only add noise to both sides.
func launchCost(ctx context.Context, l *lab.Lab) error {
	launcher, found := l.Peer("mpirun", "Debian package openmpi-bin or mpich")
	if !found {
		return nil
	}
	standing, err := l.Cluster(ctx, 4)
	if err != nil {
		return err
	}
	job := func(name string, flags ...string) lab.Contender {
		args := append([]string{"run", "-n", "2", "--launcher", launcher, "--scratch", l.Scratch}, flags...)
		args = append(args, "--", l.Binary, "ls", "nasd:/")
		return lab.Contender{Name: name, Turn: func(ctx context.Context) (float64, error) {
			result, err := l.NASD(ctx, standing, args...)
			return result.Seconds, err
		}}
	}
	const own, shared = "its own cluster", "a standing cluster"
	seconds, err := l.Measure(ctx, "a job of two ranks", "s", job(own, "--drives", "4"), job(shared))
	if err != nil {
		return err
	}
	l.AtMost("seconds that a job's own four-drive cluster adds", seconds[own]-seconds[shared], 1)
	return nil
}
