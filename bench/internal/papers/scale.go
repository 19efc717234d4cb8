package papers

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

	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/bench/internal/result"
	"github.com/nasd/nasd/bench/internal/workload"
)

const (
	scaleCase = "Item counts, n ranks on n drives"
	scaleFile = "/baskets"
	// scaleSeconds is about how long each job reads, at every size of cluster. The
	// paper's jobs took from 7 to 48 s.
	scaleSeconds = 10
	// mostChunks bounds a rank's share of the file where links are fast.
	mostChunks = 64
)

// scaleLab grows one cluster, and a file with it, through the sizes to measure.
type scaleLab struct {
	*lab.Lab
	cluster  *lab.LinkedCluster
	baskets  *os.File
	rate     int64 // of a drive's link
	share    int64 // the bytes for each pair
	launcher string
	threads  string     // the setting of GOMAXPROCS for each drive and each rank's process
	nfs      *linkedNFS // nil if it is left out
}

func measureScale(ctx context.Context, l *lab.Lab) (err error) {
	counts := slices.Compact(slices.Sorted(slices.Values(l.Drives)))
	if len(counts) == 0 {
		counts = []int{1, 2, 4, 8, 16, 32}[:l.Sized(6, 2)]
	}
	s := scaleLab{Lab: l, rate: l.DriveLinkRate()}
	s.share = l.Sized(min(max(int64(math.Round(scaleSeconds*float64(s.rate)/workload.ScanChunk)), 1), mostChunks), 1) * workload.ScanChunk
	if s.launcher, err = findLauncher(l); err != nil {
		return err
	}
	if s.baskets, err = workload.OpenBaskets(ctx, l, s.share*int64(slices.Max(counts))); err != nil {
		return err
	}
	if s.cluster, err = l.LinkedCluster(ctx); err != nil {
		return err
	}
	// Each process plays a machine, so it gets its share of this one, at every size alike.
	s.threads = fmt.Sprint("GOMAXPROCS=", max(runtime.NumCPU()/(2*slices.Max(counts)), 1))
	s.cluster.Variables = []string{s.threads}
	if s.nfs, err = newLinkedNFS(ctx, l, s.baskets, s.rate); err != nil {
		return err
	}
	l.Note("the file has %d MiB for each drive, and is in the drives' memory; a job is timed from when its ranks have started "+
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
func findLauncher(l *lab.Lab) (string, error) {
	l.Report.Settings = map[string]string{"ranks": "goroutines of one process, with a client each"}
	inAllocation := os.Getenv("SLURM_JOB_ID") != "" // where mpirun would leave this machine
	if l.Launcher == "none" || l.Launcher == "" && inAllocation {
		return "", nil
	}
	path, err := exec.LookPath(cmp.Or(l.Launcher, "mpirun"))
	if err == nil {
		l.Report.Settings["ranks"] = "MPI processes"
	} else if l.Launcher != "" {
		return "", fmt.Errorf("--launcher: %w", err)
	}
	return path, nil
}

func (s scaleLab) job(ranks int) []string {
	mining := workload.CountItemsArgs("--stats", "nasd:"+scaleFile)
	if s.launcher == "" {
		return append(mining, "-n", strconv.Itoa(ranks))
	}
	return append([]string{"run", "-n", strconv.Itoa(ranks), "--launcher", s.launcher, "--scratch", s.Scratch, "--", "env", s.threads, s.Binary}, mining...)
}

func (s scaleLab) measurePairs(ctx context.Context, n int) error {
	if err := s.cluster.Grow(ctx, n, s.rate); err != nil {
		return err
	}
	file, err := workload.FirstBaskets(ctx, s.baskets, s.share*int64(n))
	if err != nil {
		return err
	}
	if err := file.Store(ctx, s.cluster.Client, scaleFile); err != nil {
		return err
	}
	var onDrives, onRanks []float64
	turns := 1
	if n == 1 || n == 8 || n == 32 { // the goals rest on these
		turns = 2
	}
	contenders := []lab.Contender{{Name: "nasd", Slow: true, Turns: turns, Turn: func(ctx context.Context) (float64, error) {
		var stats workload.MiningStats
		used, err := lab.CPUDuring(func() (err error) {
			stats, err = file.Mined(ctx, s.Lab, s.cluster.Dir, s.job(n)...)
			return err
		}, s.cluster.DrivePIDs())
		onDrives = append(onDrives, float64(used[0])/float64(file.Size))
		onRanks = append(onRanks, stats.ClientCPUSeconds*1e9/float64(file.Size))
		return float64(file.Size) / 1e6 / stats.Seconds, err
	}}}
	if s.nfs != nil {
		peer, err := s.nfs.mining(ctx, n, file.Size)
		if err != nil {
			return err
		}
		contenders = append(contenders, peer)
	}
	at := result.Position{Axis: "drives", X: float64(n)}
	rates, err := s.MeasureAt(ctx, scaleCase, at, "MB/s", contenders...)
	if err != nil {
		return err
	}
	s.RecordAt(scaleCase, at, "all that the drives' links carry", "MB/s", float64(n)*s.Report.LinkRate)
	s.RecordAt("CPU for each byte", at, "drives", "ns/B", onDrives...)
	s.RecordAt("CPU for each byte", at, "ranks", "ns/B", onRanks...)
	s.Report.Points = append(s.Report.Points, result.Point{Drives: n, Rate: rates["nasd"], NFSRate: rates[nfsContender]})
	if busy := rates["nasd"] * (onDrives[0] + onRanks[0]) / 1e3; busy > 0.8*float64(s.Report.Machine.Cores) {
		s.Note("at %d drives the job kept %.1f cores busy, so that point may show this machine and not the links; lower --link-rate", n, busy)
	}
	return nil
}

// judge sets the goals of those sizes that were measured.
func (s scaleLab) judge() {
	each := map[int]float64{}
	for _, p := range s.Report.Points {
		each[p.Drives] = p.Rate / float64(p.Drives)
	}
	if each[1] > 0 && each[8] > 0 {
		s.AtLeast("8 pairs, in percent of 8 times one pair", 100*each[8]/each[1], 97)
	}
	if each[8] > 0 {
		s.AtLeast("each of 8 drives, in percent of its link", 100*each[8]/s.Report.LinkRate, 90)
	}
	if each[1] > 0 && each[32] > 0 {
		s.AtLeast("32 pairs, in percent of 32 times one pair", 100*each[32]/each[1], 93)
	}
}
