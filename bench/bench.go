// Package bench measures nasd beside its peers.
//
// An experiment starts real processes in a scratch directory, lets the
// contenders take turns, and states each result as a median with its spread.
// Machines drift, so its claims are ratios within one run.
package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/nasd/nasd/internal/errs"
)

// Options adjust a run. Binary is required.
type Options struct {
	Binary  string    // the nasd command under test
	Dir     string    // where scratch files go, and so which disk is measured; the temporary directory by default
	Data    string    // a directory of public transaction files, for the experiments that use them
	Repeats int       // measured turns of each contender; 3 by default
	Quick   bool      // use small inputs, to check that an experiment works; its figures mean little
	Log     io.Writer // for progress; nil for none
}

// Experiment describes something that Run can measure.
type Experiment struct {
	Name, Summary string

	run func(context.Context, *lab) error
}

// experiments is filled by register, from each experiment's own file.
var experiments []Experiment

func register(name, summary string, run func(context.Context, *lab) error) {
	experiments = append(experiments, Experiment{name, summary, run})
}

// Experiments lists the experiments by name.
func Experiments() []Experiment {
	return slices.SortedFunc(slices.Values(experiments), func(a, b Experiment) int { return cmp.Compare(a.Name, b.Name) })
}

// Run carries out the named experiment, and removes all that it started and
// wrote. A missed target is part of the report, and no error.
func Run(ctx context.Context, name string, options Options) (report *Report, err error) {
	at := slices.IndexFunc(experiments, func(e Experiment) bool { return e.Name == name })
	if at < 0 {
		return nil, errs.New(errs.Invalid, "there is no experiment %q", name)
	}
	if options.Repeats <= 0 {
		options.Repeats = 3
	}
	if options.Log == nil {
		options.Log = io.Discard
	}
	scratch, err := os.MkdirTemp(options.Dir, "nasd-bench-")
	if err != nil {
		return nil, err
	}
	l := &lab{Options: options, scratch: scratch, report: newReport(name, options)}
	defer func() { err = errors.Join(err, l.close()) }()
	if err := experiments[at].run(ctx, l); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return l.report, nil
}
