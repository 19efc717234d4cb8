package bench

import "context"

func init() {
	register("launch", "what a job's own four-drive cluster adds to the job", launchCost)
}

// launchCost times whole jobs of two ranks, which each list the cluster's root.
// The ranks start no MPI, whose own start-up would only add noise to both sides.
func launchCost(ctx context.Context, l *lab) error {
	launcher, found := l.peer("mpirun", "Debian package openmpi-bin or mpich")
	if !found {
		return nil
	}
	standing, err := l.cluster(ctx, 4)
	if err != nil {
		return err
	}
	job := func(name string, flags ...string) contender {
		args := append([]string{"run", "-n", "2", "--launcher", launcher, "--scratch", l.scratch}, flags...)
		args = append(args, "--", l.Binary, "ls", "nasd:/")
		return contender{name: name, turn: func(ctx context.Context) (float64, error) {
			result, err := l.nasd(ctx, standing, args...)
			return result.seconds, err
		}}
	}
	const own, shared = "its own cluster", "a standing cluster"
	seconds, err := l.measure(ctx, "a job of two ranks", "s", job(own, "--drives", "4"), job(shared))
	if err != nil {
		return err
	}
	l.atMost("seconds that a job's own four-drive cluster adds", seconds[own]-seconds[shared], 1)
	return nil
}
