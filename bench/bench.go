// Package bench measures nasd beside its peers, and draws and compares the results.
//
// An experiment starts real processes in a scratch directory, lets the
// contenders take turns, checks their results, and states each figure as a median
// with its spread. Machines drift, so its claims are ratios within one run.
// Programs take results as JSON, which docs/benchmarks.md describes.
package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"slices"

	"github.com/nasd/nasd/bench/internal/ioload"
	"github.com/nasd/nasd/bench/internal/result"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/jobs"
)

type experiment struct {
	name, summary string
	run           func(context.Context, *lab) error
}

// experiments is filled by register, from each experiment's own file.
var experiments []experiment

func register(name, summary string, run func(context.Context, *lab) error) {
	experiments = append(experiments, experiment{name, summary, run})
}

// Experiments yields the name and a summary of each experiment.
func Experiments() iter.Seq2[string, string] {
	return func(yield func(name, summary string) bool) {
		for _, e := range slices.SortedFunc(slices.Values(experiments), func(a, b experiment) int { return cmp.Compare(a.name, b.name) }) {
			if !yield(e.name, e.summary) {
				return
			}
		}
	}
}

func find(name string) (experiment, error) {
	at := slices.IndexFunc(experiments, func(e experiment) bool { return e.name == name })
	if at < 0 {
		return experiment{}, errs.New(errs.Invalid, "there is no experiment %q", name)
	}
	return experiments[at], nil
}

// Run carries out the named experiment, prints its result, and removes all that it
// started and wrote. A missed target is part of the result, and no error. After an
// error it still prints what was measured.
func Run(ctx context.Context, name string, options Options, out Output) error {
	e, err := find(name)
	if err != nil {
		return err
	}
	if err := checkStart(options); err != nil {
		return err
	}
	report, err := conduct(ctx, e, options)
	if err != nil {
		err = fmt.Errorf("%s: %w", name, err)
	}
	if err != nil && !out.JSON && len(report.Figures) == 0 {
		return err
	}
	return errors.Join(err, out.print(report))
}

func checkStart(options Options) error {
	if jobs.Launched() {
		return errs.New(errs.Invalid, "an experiment starts its own ranks, so run it without a launcher; only `nasd bench io` takes one")
	}
	return options.Check()
}

func conduct(ctx context.Context, e experiment, options Options) (report *result.Report, err error) {
	l := newLab(e.name, options)
	if l.scratch, err = os.MkdirTemp(options.Dir, "nasd-bench-"); err == nil {
		err = errors.Join(e.run(ctx, l), l.close())
	}
	l.report.Finish(err)
	return l.report, err
}

// IOOptions say what [RunIO] does. The fields are the flags of `nasd bench io`, and
// a zero field takes that flag's default.
type IOOptions = ioload.Options

// RunIO runs IOR's and mdtest's patterns on a cluster that is up. Under a launcher
// every process calls it, and that of rank 0 prints the result. It removes what it
// made, also after an error or the end of ctx.
func RunIO(ctx context.Context, options IOOptions, out Output) error {
	report, err := ioload.Run(ctx, options)
	if report == nil {
		return err
	}
	return out.print(report)
}

// Output says where a result goes, and in which form.
type Output struct {
	Writer io.Writer
	JSON   bool // in place of tables
}

func (o Output) print(value result.Printable) error {
	if o.JSON {
		return result.WriteJSON(o.Writer, value)
	}
	return value.WriteText(o.Writer)
}
