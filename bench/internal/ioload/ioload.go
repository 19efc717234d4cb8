// Package ioload runs the access patterns of IOR and mdtest through sio, in the
// easy and hard forms that the IO500 list uses.
package ioload

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/nasd/nasd/bench/internal/result"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/wait"
	"github.com/nasd/nasd/jobs"
	"github.com/nasd/nasd/pfs"
	"github.com/nasd/nasd/sio"
)

const (
	dirPrefix      = "nasd-bench-io-"
	cleanupTimeout = 10 * time.Minute
	maxTransfer    = 1 << 30
	maxSize        = 1 << 46
)

// Options say what to run. A zero field takes its default.
type Options struct {
	Cluster    string    // the cluster's directory; $NASD_CLUSTER by default
	Dir        string    // the directory in the cluster under which files are made; the root by default
	Patterns   []string  // all four by default
	Ranks      int       // inside this process, if no launcher started it; 1 by default
	Repeats    int       // 3 by default
	Size       int64     // bytes for each rank in the ior patterns; 128 MiB by default
	Transfer   int64     // bytes in each call of ior-easy; 2 MiB by default
	Files      int       // for each rank in the mdtest patterns; 1,000 by default
	Layout     string    // that of Dir by default
	StripeUnit int64     // that of Dir by default
	Collective bool      // ior-hard makes collective calls
	Log        io.Writer // for progress; nil for none
}

// A pattern lists the phases that one rank goes through in an empty directory.
type pattern struct {
	name   string
	phases func(r *rank, dir string) []phase
}

func patterns() []pattern {
	return []pattern{{"ior-easy", iorEasy}, {"ior-hard", iorHard}, {"mdtest-easy", mdtestEasy}, {"mdtest-hard", mdtestHard}}
}

// A phase begins and ends on all ranks together. One with no name is not timed.
type phase struct {
	name, unit string
	amount     float64 // for each rank, of what the unit counts
	work       func(context.Context) error
}

// Check reports the first option that is wrong, by the name of its flag.
func (o Options) Check() error {
	var names []string
	for _, p := range patterns() {
		names = append(names, p.name)
	}
	for _, name := range o.Patterns {
		if !slices.Contains(names, name) {
			return errs.New(errs.Invalid, "there is no pattern %q; choose from %s", name, strings.Join(names, ", "))
		}
	}
	switch {
	case min(o.Repeats, o.Files) < 0 || min(o.Size, o.Transfer) < 0:
		return errs.New(errs.Invalid, "counts and sizes cannot be negative")
	case o.Ranks < 0 || o.Ranks > jobs.MaxLocalRanks:
		return errs.New(errs.Invalid, "-n must be from 1 to %d", jobs.MaxLocalRanks)
	case o.Transfer > maxTransfer || o.Size > maxSize:
		return errs.New(errs.Invalid, "--transfer may be 1GiB at most, and --size 64TiB")
	}
	return nil
}

// Run is one job. It returns the report in the process of rank 0, and nil in the
// others. It removes what it made, also after an error or the end of ctx.
func Run(ctx context.Context, o Options) (report *result.Report, err error) {
	if err := o.Check(); err != nil {
		return nil, err
	}
	o.Repeats, o.Files = cmp.Or(o.Repeats, 3), cmp.Or(o.Files, 1000)
	o.Size, o.Transfer = cmp.Or(o.Size, 128<<20), cmp.Or(o.Transfer, 2<<20)
	o.Dir, o.Log = path.Join("/", o.Dir), cmp.Or(o.Log, io.Discard)
	var leftover error // kept apart, since a failed job has only its first error
	err = jobs.Run(ctx, o.Ranks, func(ctx context.Context, comm jobs.Comm) error {
		client, err := sio.Connect(ctx, o.Cluster)
		if err != nil {
			return err
		}
		defer client.Close()
		r := &rank{Options: o, comm: comm, client: client, names: client.Namespace()}
		var top string
		if comm.Rank() == 0 {
			report = result.New("io")
			if top, err = r.makeTop(ctx); err != nil {
				return err
			}
			r.report = report
			defer func() { leftover = r.removeTop(ctx, top) }()
		}
		if err = r.runAll(ctx, top); err != nil {
			comm.Abort(err) // the others stop before their files go
		}
		return err
	})
	if err = errors.Join(err, leftover); err != nil || report == nil {
		return nil, err
	}
	report.Finish(nil)
	return report, nil
}

// rank is one rank's part in a run.
type rank struct {
	Options
	comm   jobs.Comm
	client *sio.Client
	names  *pfs.Client
	report *result.Report // nil except on rank 0
}

// neighbour is the rank whose files this one reads, so that no client reads its own
// cache. It is half the job away, and so on another host if there is one.
func (r *rank) neighbour() int { return (r.comm.Rank() + (r.comm.Size()+1)/2) % r.comm.Size() }

// makeTop makes the run's own directory, and points out those of runs that were killed.
func (r *rank) makeTop(ctx context.Context) (string, error) {
	const mostLooks = 10_000
	looks := 0
	for entry, err := range r.names.ReadDir(ctx, r.Dir) {
		if err != nil {
			return "", err
		}
		if strings.HasPrefix(entry.Name(), dirPrefix) {
			fmt.Fprintf(r.Log, "nasd:%s is another run's; if that was killed, remove it with `nasd rm -r`\n", path.Join(r.Dir, entry.Name()))
		}
		if looks++; looks == mostLooks {
			break
		}
	}
	top := path.Join(r.Dir, dirPrefix+strings.ToLower(rand.Text()[:10]))
	// Were this call cut short, nobody would know whether there is a directory to remove.
	err := r.names.Mkdir(context.WithoutCancel(ctx), top, pfs.Options{Layout: r.Layout, StripeUnit: r.StripeUnit})
	if errors.Is(err, errs.Permission) {
		err = fmt.Errorf("%w; name a nasd:/DIR that you may write", err)
	}
	return top, err
}

// removeTop tries again if a rank that had not yet stopped made another file.
func (r *rank) removeTop(ctx context.Context, top string) (err error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
	defer cancel()
	for range 20 {
		if err = r.names.RemoveAll(ctx, top); err == nil {
			return nil
		}
		raced := errors.Is(err, errs.NotEmpty) || errors.Is(err, fs.ErrNotExist)
		if !raced || wait.For(ctx, 50*time.Millisecond) != nil {
			break
		}
	}
	return fmt.Errorf("nasd:%s is left behind, so remove it with `nasd rm -r`: %w", top, err)
}

func (r *rank) runAll(ctx context.Context, top string) error {
	shared, err := r.comm.Broadcast(ctx, 0, []byte(top))
	if err != nil {
		return err
	}
	for _, p := range patterns() {
		if len(r.Patterns) > 0 && !slices.Contains(r.Patterns, p.name) {
			continue
		}
		if err := r.runPattern(ctx, p, string(shared)); err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
	}
	if r.report != nil {
		r.describe()
	}
	return nil
}

func (r *rank) runPattern(ctx context.Context, p pattern, top string) error {
	var phases []phase
	rates := map[string][]float64{}
	for turn := range r.Repeats {
		dir := path.Join(top, fmt.Sprint(p.name, "-", turn))
		phases = slices.Concat(
			[]phase{r.onFirstRank(func(ctx context.Context) error { return r.names.Mkdir(ctx, dir, pfs.Options{}) })},
			p.phases(r, dir),
			// This fails if a file is left, and so checks the removals.
			[]phase{r.onFirstRank(func(ctx context.Context) error { return r.names.Remove(ctx, dir) })})
		for _, ph := range phases {
			seconds, err := r.timeTogether(ctx, ph.work)
			if err != nil {
				return err
			}
			if ph.name != "" && r.report != nil {
				rate := ph.amount * float64(r.comm.Size()) / seconds
				rates[ph.name] = append(rates[ph.name], rate)
				fmt.Fprintf(r.Log, "%s, %s: %s %s\n", p.name, ph.name, result.Format(rate), ph.unit)
			}
		}
	}
	for _, ph := range phases {
		if samples := rates[ph.name]; samples != nil {
			r.report.AddFigure(p.name, result.Position{}, ph.name, ph.unit, samples...)
		}
	}
	return nil
}

func (r *rank) onFirstRank(work func(context.Context) error) phase {
	if r.comm.Rank() != 0 {
		work = func(context.Context) error { return nil }
	}
	return phase{work: work}
}

// timeTogether starts work on all ranks at once, and returns the longest time that
// one took from there until all had finished. No clocks need agree.
func (r *rank) timeTogether(ctx context.Context, work func(context.Context) error) (float64, error) {
	if err := r.comm.Barrier(ctx); err != nil {
		return 0, err
	}
	began := time.Now()
	if err := work(ctx); err != nil {
		return 0, err
	}
	if err := r.comm.Barrier(ctx); err != nil {
		return 0, err
	}
	seconds := []float64{time.Since(began).Seconds()}
	err := jobs.Reduce(ctx, r.comm, 0, jobs.Max, seconds)
	return seconds[0], err
}

func (r *rank) describe() {
	ranks := "inside one process"
	if jobs.Launched() {
		ranks = "under a launcher"
	}
	r.report.Settings = map[string]string{
		"ranks": fmt.Sprint(r.comm.Size(), ", ", ranks), "size": fmt.Sprint(r.Size), "transfer": fmt.Sprint(r.Transfer),
		"files": fmt.Sprint(r.Files), "layout": cmp.Or(r.Layout, "inherited"), "collective": fmt.Sprint(r.Collective),
	}
	if r.StripeUnit != 0 {
		r.report.Settings["stripe unit"] = fmt.Sprint(r.StripeUnit)
	}
	r.report.Notes = append(r.report.Notes,
		"times include open, sync and close; every byte read is checked, by another rank than wrote it if there is one",
		"reads follow the writes, so they come from the drives' memory unless the data is larger than that")
}

// keyOf returns the key of a file's contents. Its path is new in every turn, so
// no bytes from before can pass for them.
func keyOf(name string) uint64 {
	hash := fnv.New64a()
	hash.Write([]byte(name))
	return hash.Sum64()
}
