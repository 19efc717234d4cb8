// Package search finds the lines of a file that match a regular expression, as
// grep -E does, in the ranks of a job or on the drives.
//
// Patterns are POSIX extended regular expressions, with GNU's \w, \W, \s, \S, \b,
// \B, \< and \>. Back-references are refused, and a count in braces may be 1000
// at most. Every file is taken for text, as by grep -a.
package search

import (
	"context"
	"encoding/binary"

	"github.com/nasd/nasd/apps/search/internal/ere"
	"github.com/nasd/nasd/apps/search/internal/match"
	"github.com/nasd/nasd/drive/active"
	"github.com/nasd/nasd/jobs"
)

// Query says which lines are wanted.
type Query struct {
	Pattern    string
	Fixed      bool // no character of the pattern is special
	IgnoreCase bool
	Invert     bool // take the lines that do not match
	CountOnly  bool // count the lines without fetching them
	// Bytes makes each byte a character, as the C locale does. Otherwise the
	// pattern and the text are UTF-8, and nothing matches a stray byte.
	Bytes bool
}

// Check returns an error if the pattern is not valid.
func (q Query) Check() error {
	_, err := match.Compile(context.Background(), q.Pattern, q.flags())
	return err
}

// Run returns the number of wanted lines, on every rank. Every rank calls it.
// Unless the query is CountOnly, the lines go to options.Output, each ended by a
// newline. options.Framing is not used.
func (q Query) Run(ctx context.Context, comm jobs.Comm, file jobs.Source, options jobs.KernelOptions) (int64, jobs.KernelStats, error) {
	options.Framing = active.Delimited('\n')
	var mode byte
	if !q.CountOnly {
		mode |= printing
	}
	if q.Invert {
		mode |= inverting
	}
	result, stats, err := jobs.RunKernel(ctx, comm, file, Kernel(), append([]byte{mode, byte(q.flags())}, q.Pattern...), options)
	if err != nil {
		return 0, stats, err
	}
	return int64(binary.LittleEndian.Uint64(result)), stats, nil
}

func (q Query) flags() (flags ere.Flags) {
	for flag, set := range map[ere.Flags]bool{ere.Fixed: q.Fixed, ere.IgnoreCase: q.IgnoreCase, ere.Bytes: q.Bytes} {
		if set {
			flags |= flag
		}
	}
	return flags
}
