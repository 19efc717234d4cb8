package bench

import (
	"context"
	"fmt"
	"os"
	"regexp"
	"strconv"
)

func init() {
	register("mine-cluster", "mining a striped file in client mode and on the drives, beside Borgelt's apriori", mineInCluster)
	register("mine-memory", "peak memory of the item counts on small and large files, and of mining under --memory", mineMemory)
}

const clusterBaskets = "nasd:/baskets.dat"

// miningMode is a way to mine in the cluster, with its targets against apriori.
type miningMode struct {
	name, flag        string
	forItems, forSets float64
}

func miningModes() []miningMode {
	return []miningMode{{"client", "--on-drive=false", 20, 5}, {"on-drive", "--on-drive", 30, 5}}
}

func (c *miningCase) itemsOnly() *miningCase {
	items := c.miningCase("item counts", c.file, c.least, "all")
	items.maxSize, items.large = 1, c.large
	return items
}

// storedCase generates baskets, and copies them into a new cluster of four drives.
func (l *lab) storedCase(ctx context.Context, size int64) (c *miningCase, cluster string, err error) {
	if c, err = l.generatedCase(ctx, size); err != nil {
		return nil, "", err
	}
	if cluster, err = l.cluster(ctx, 4); err != nil {
		return nil, "", err
	}
	_, err = l.nasd(ctx, cluster, "cp", c.file, clusterBaskets)
	return c, cluster, err
}

func mineInCluster(ctx context.Context, l *lab) error {
	size := l.sized(300e6, 2e6)
	sets, cluster, err := l.storedCase(ctx, size)
	if err != nil {
		return err
	}
	l.note("whole commands with their output, with no launcher, on %d MB over four drives; apriori reads a local copy", size/1e6)
	programs := l.borgelts("apriori")
	for _, c := range []*miningCase{sets.itemsOnly(), sets} {
		var contenders []contender
		for _, mode := range miningModes() {
			contenders = append(contenders, c.timed(mode.name, c.command(clusterBaskets, "--cluster", cluster, mode.flag)...))
		}
		for _, program := range programs {
			contenders = append(contenders, c.borgelt(program))
		}
		seconds, err := l.measure(ctx, c.name, "s", contenders...)
		if err != nil {
			return err
		}
		for _, mode := range miningModes() {
			if target := []float64{mode.forSets, mode.forItems}[c.maxSize]; len(programs) > 0 {
				l.atLeast(fmt.Sprintf("%s, %s: times as fast as apriori", c.name, mode.name), seconds["apriori"]/seconds[mode.name], target)
			}
		}
	}
	return l.measureMiningTraffic(ctx, cluster, size)
}

func (l *lab) measureMiningTraffic(ctx context.Context, cluster string, size int64) error {
	done, err := l.nasd(ctx, cluster, "mine", clusterBaskets, "--min-support", "0.1%", "--max-size", "1", "--on-drive", "--stats")
	if err != nil {
		return err
	}
	bytes, err := numberIn(done.stderr, `network .*\((\d+) bytes\)`)
	l.record("item counts, network", "on-drive", "bytes", bytes)
	l.atMost("item counts, on-drive: percent of the file on the network", 100*bytes/float64(size), 0.1)
	return err
}

// numberIn returns the number that the group of pattern matches.
func numberIn(text, pattern string) (float64, error) {
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if match == nil {
		return 0, fmt.Errorf("nothing matches %q in %q", pattern, text)
	}
	return strconv.ParseFloat(match[1], 64)
}

func mineMemory(ctx context.Context, l *lab) error {
	for _, size := range []int64{l.sized(300e6, 1e6), l.sized(3e9, 3e6)} {
		sets, cluster, err := l.storedCase(ctx, size)
		if err != nil {
			return err
		}
		if err := sets.itemsOnly().measureItemMemory(ctx, cluster, size); err != nil {
			return err
		}
		if _, err := l.nasd(ctx, cluster, "down"); err != nil {
			return err
		}
		budget := max(size/10, 64e6)
		seconds, err := sets.timed("nasd", sets.command(sets.file, "--memory", strconv.FormatInt(budget, 10))...).turn(ctx)
		if err != nil {
			return err
		}
		name := fmt.Sprintf("%s, --memory %dMB", sets.name, budget/1e6)
		l.record(name, "nasd", "s", seconds)
		l.atMost(name+": peak MiB", sets.peaks["nasd"], float64(budget)/(1<<20))
	}
	return nil
}

func (c *miningCase) measureItemMemory(ctx context.Context, cluster string, size int64) error {
	// A restart forgets the memory that copying the file took.
	for _, command := range []string{"down", "up"} {
		if _, err := c.nasd(ctx, cluster, command); err != nil {
			return err
		}
	}
	name, most := fmt.Sprintf("item counts of %d MB", size/1e6), 0.0
	for _, mode := range miningModes() {
		if _, err := c.timed(mode.name, c.command(clusterBaskets, "--cluster", cluster, mode.flag)...).turn(ctx); err != nil {
			return err
		}
		most = max(most, c.record(name, mode.name, "MiB", c.peaks[mode.name]))
	}
	daemon, err := c.largestDaemon(ctx, cluster)
	c.atMost(name+": peak MiB of any process", max(most, c.record(name, "largest daemon", "MiB", daemon)), 128)
	return err
}

// largestDaemon returns the greatest peak memory of a cluster's processes, in MiB.
func (l *lab) largestDaemon(ctx context.Context, cluster string) (most float64, err error) {
	status, err := l.status(ctx, cluster)
	if err != nil {
		return 0, err
	}
	most, err = memoryMiB(status.Manager.PID, "VmHWM")
	for i := 0; i < len(status.Drives) && err == nil; i++ {
		var peak float64
		peak, err = memoryMiB(status.Drives[i].PID, "VmHWM")
		most = max(most, peak)
	}
	return most, err
}

// memoryMiB returns a field of a process's status: VmRSS for now, or VmHWM for its peak.
func memoryMiB(pid int, field string) (float64, error) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	kibibytes, err := numberIn(string(text), field+`:\s*(\d+) kB`)
	return kibibytes / 1024, err
}
