package bench

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"

	"github.com/nasd/nasd/bench/internal/result"
)

func init() {
	register("scale", "mining bandwidth of n ranks on n drives, beside one NFS server (the NASD paper's Figure 9)", withLinks(measureScale))
}

const (
	scaleCase = "Item counts, n ranks on n drives"
	scaleFile = "/baskets"
	// scaleSeconds is about how long each job reads, at every size of cluster. The
	// paper's job on eight drives took as long.
	scaleSeconds = 6.7
	// mostChunks bounds a rank's share of the file where links are fast.
	mostChunks = 64
)

// scaleLab grows one cluster, and a file with it, through the sizes to measure.
type scaleLab struct {
	*lab
	cluster  *linkedCluster
	baskets  *os.File
	rate     int64 // of a drive's link
	share    int64 // the bytes for each pair
	launcher string
	threads  string     // the setting of GOMAXPROCS for each drive and each rank's process
	nfs      *linkedNFS // nil if it is left out
}

func measureScale(ctx context.Context, l *lab) (err error) {
	counts := slices.Compact(slices.Sorted(slices.Values(l.Drives)))
	if len(counts) == 0 {
		counts = []int{1, 2, 4, 8, 16, 32}[:l.sized(6, 2)]
	}
	s := scaleLab{lab: l, rate: l.linkRate()}
	s.share = l.sized(min(max(int64(math.Round(scaleSeconds*float64(s.rate)/scanChunk)), 1), mostChunks), 1) * scanChunk
	if s.launcher, err = l.findLauncher(); err != nil {
		return err
	}
	if s.baskets, err = l.openBaskets(ctx, s.share*int64(slices.Max(counts))); err != nil {
		return err
	}
	if s.cluster, err = l.linkedCluster(ctx); err != nil {
		return err
	}
	// Each process plays a machine, so it gets its share of this one, at every size alike.
	s.threads = fmt.Sprint("GOMAXPROCS=", max(runtime.NumCPU()/(2*slices.Max(counts)), 1))
	s.cluster.variables = []string{s.threads}
	if s.nfs, err = l.linkedNFS(ctx, s.baskets, s.rate); err != nil {
		return err
	}
	l.note("the file has %d MiB for each drive, and is in the drives' memory; a job is timed from when its ranks have started "+
		"until it has its results, with connecting and opening; the ranks' own links have no limit", s.share>>20)
	for _, n := range counts {
		if err := s.measurePairs(ctx, n); err != nil {
			return err
		}
	}
	s.judge()
	return nil
}

// findLauncher returns the empty string if the ranks are to be goroutines.
func (l *lab) findLauncher() (string, error) {
	l.report.Settings = map[string]string{"ranks": "goroutines of one process, with a client each"}
	inAllocation := os.Getenv("SLURM_JOB_ID") != "" // where mpirun would leave this machine
	if l.Launcher == "none" || l.Launcher == "" && inAllocation {
		return "", nil
	}
	path, err := exec.LookPath(cmp.Or(l.Launcher, "mpirun"))
	if err == nil {
		l.report.Settings["ranks"] = "MPI processes"
	} else if l.Launcher != "" {
		return "", fmt.Errorf("--launcher: %w", err)
	}
	return path, nil
}

func (s scaleLab) job(ranks int) []string {
	mining := countItemsArgs("--stats", "nasd:"+scaleFile)
	if s.launcher == "" {
		return append(mining, "-n", strconv.Itoa(ranks))
	}
	return append([]string{"run", "-n", strconv.Itoa(ranks), "--launcher", s.launcher, "--scratch", s.scratch, "--", "env", s.threads, s.Binary}, mining...)
}

func (s scaleLab) measurePairs(ctx context.Context, n int) error {
	if err := s.cluster.grow(ctx, n, s.rate); err != nil {
		return err
	}
	file, err := firstBaskets(ctx, s.baskets, s.share*int64(n))
	if err != nil {
		return err
	}
	if err := file.store(ctx, s.cluster.client, scaleFile); err != nil {
		return err
	}
	var onDrives, onRanks []float64
	contenders := []contender{{name: "nasd", slow: true, turns: 2, turn: func(ctx context.Context) (float64, error) {
		var stats miningStats
		used, err := cpuDuring(func() (err error) {
			stats, err = file.mined(ctx, s.lab, s.cluster.dir, s.job(n)...)
			return err
		}, s.cluster.drivePIDs())
		onDrives = append(onDrives, float64(used[0])/float64(file.size))
		onRanks = append(onRanks, stats.clientCPUSeconds*1e9/float64(file.size))
		return float64(file.size) / 1e6 / stats.seconds, err
	}}}
	if s.nfs != nil {
		peer, err := s.nfs.mining(ctx, n, file.size)
		if err != nil {
			return err
		}
		contenders = append(contenders, peer)
	}
	at := result.Position{Axis: "drives", X: float64(n)}
	rates, err := s.measureAt(ctx, scaleCase, at, "MB/s", contenders...)
	if err != nil {
		return err
	}
	s.recordAt(scaleCase, at, "all that the drives' links carry", "MB/s", float64(n)*s.report.LinkRate)
	s.recordAt("CPU for each byte", at, "drives", "ns/B", onDrives...)
	s.recordAt("CPU for each byte", at, "ranks", "ns/B", onRanks...)
	s.report.Points = append(s.report.Points, result.Point{Drives: n, Rate: rates["nasd"], NFSRate: rates[nfsContender]})
	if busy := rates["nasd"] * (onDrives[0] + onRanks[0]) / 1e3; busy > 0.8*float64(s.report.Machine.Cores) {
		s.note("at %d drives the job kept %.1f cores busy, so that point may show this machine and not the links; lower --link-rate", n, busy)
	}
	return nil
}

// judge sets the goals of those sizes that were measured.
func (s scaleLab) judge() {
	each := map[int]float64{}
	for _, p := range s.report.Points {
		each[p.Drives] = p.Rate / float64(p.Drives)
	}
	if each[1] > 0 && each[8] > 0 {
		s.atLeast("8 pairs, in percent of 8 times one pair", 100*each[8]/each[1], 97)
	}
	if each[8] > 0 {
		s.atLeast("each of 8 drives, in percent of its link", 100*each[8]/s.report.LinkRate, 90)
	}
	if each[1] > 0 && each[32] > 0 {
		s.atLeast("32 pairs, in percent of 32 times one pair", 100*each[32]/each[1], 93)
	}
}
