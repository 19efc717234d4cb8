// Package lab is the harness of every experiment: its scratch space, programs,
// clusters and links, and the turns that its contenders take.
package lab

import (
	"cmp"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/nasd/nasd/bench/internal/result"
)

// Lab is what an experiment works with: scratch space, processes and the report.
type Lab struct {
	Options
	Scratch  string
	shared   string // the directory of SharedVariable, if this experiment is one of many
	Report   *result.Report
	cleanups []func() error

	timeBoxed bool           // the user has not counted the turns out
	turns     map[string]int // that each contender had in its latest case
	links     int            // made so far
}

func newLab(experiment string, options Options) *Lab {
	l := &Lab{Options: options, shared: os.Getenv(SharedVariable), Report: result.New(experiment), timeBoxed: options.Repeats == 0, turns: map[string]int{}}
	l.Repeats, l.Log = cmp.Or(l.Repeats, int(l.Sized(defaultRepeats, 1))), cmp.Or(l.Log, io.Discard)
	l.Report.Quick = l.Quick
	return l
}

// Path names a file in the scratch directory.
func (l *Lab) Path(name string) string { return filepath.Join(l.Scratch, name) }

// Sized picks a quantity for a full run or for a quick one.
func (l *Lab) Sized(full, quick int64) int64 {
	if l.Quick {
		return quick
	}
	return full
}

// Cleanup runs fn when the experiment ends, last added first.
func (l *Lab) Cleanup(fn func() error) { l.cleanups = append(l.cleanups, fn) }

// Setenv sets a variable for the rest of the experiment.
func (l *Lab) Setenv(name, value string) {
	before := os.Getenv(name)
	l.Cleanup(func() error { return os.Setenv(name, before) })
	os.Setenv(name, value)
}

func (l *Lab) close() error {
	var err error
	for _, fn := range slices.Backward(l.cleanups) {
		err = errors.Join(err, fn())
	}
	return errors.Join(err, os.RemoveAll(l.Scratch))
}
