package bench

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/nasd/nasd/bench/internal/result"
	"github.com/nasd/nasd/internal/admin"
)

// commandTimeout bounds any one program that an experiment runs.
const commandTimeout = 15 * time.Minute

// lab is what an experiment works with: scratch space, processes and the report.
type lab struct {
	Options
	scratch  string
	shared   string // the directory of sharedVariable, if this experiment is one of many
	report   *result.Report
	cleanups []func() error

	timeBoxed bool           // the user has not counted the turns out
	turns     map[string]int // that each contender had in its latest case
	links     int            // made so far
}

func newLab(experiment string, options Options) *lab {
	l := &lab{Options: options, shared: os.Getenv(sharedVariable), report: result.New(experiment), timeBoxed: options.Repeats == 0, turns: map[string]int{}}
	l.Repeats, l.Log = cmp.Or(l.Repeats, int(l.sized(defaultRepeats, 1))), cmp.Or(l.Log, io.Discard)
	l.report.Quick = l.Quick
	return l
}

// path names a file in the scratch directory.
func (l *lab) path(name string) string { return filepath.Join(l.scratch, name) }

// sized picks a quantity for a full run or for a quick one.
func (l *lab) sized(full, quick int64) int64 {
	if l.Quick {
		return quick
	}
	return full
}

// cleanup runs fn when the experiment ends, last added first.
func (l *lab) cleanup(fn func() error) { l.cleanups = append(l.cleanups, fn) }

// setenv sets a variable for the rest of the experiment.
func (l *lab) setenv(name, value string) {
	before := os.Getenv(name)
	l.cleanup(func() error { return os.Setenv(name, before) })
	os.Setenv(name, value)
}

func (l *lab) close() error {
	var err error
	for _, fn := range slices.Backward(l.cleanups) {
		err = errors.Join(err, fn())
	}
	return errors.Join(err, os.RemoveAll(l.scratch))
}

// peer finds another program on PATH, and notes its absence in the report.
func (l *lab) peer(name, source string) (path string, found bool) {
	path, err := exec.LookPath(name)
	if err != nil {
		l.note("%s is not on PATH, so it was left out (%s)", name, source)
	}
	return path, err == nil
}

// cluster starts a local cluster for the rest of the experiment, and returns
// its directory. Flags go to `nasd up`.
func (l *lab) cluster(ctx context.Context, drives int, flags ...string) (string, error) {
	dir, err := os.MkdirTemp(l.scratch, "cluster-")
	if err != nil {
		return "", err
	}
	l.cleanup(func() error {
		_, err := l.nasd(context.WithoutCancel(ctx), dir, "down")
		return err
	})
	_, err = l.nasd(ctx, dir, append([]string{"up", "--drives", strconv.Itoa(drives)}, flags...)...)
	return dir, err
}

// status returns what `nasd status` says of a cluster.
func (l *lab) status(ctx context.Context, cluster string) (status admin.ClusterStatus, _ error) {
	done, err := l.nasd(ctx, cluster, "status", "--json")
	if err != nil {
		return status, err
	}
	return status, json.Unmarshal([]byte(done.stdout), &status)
}

// nasd runs the command under test on a cluster, or on none if that is empty.
func (l *lab) nasd(ctx context.Context, cluster string, args ...string) (outcome, error) {
	if cluster != "" {
		args = append([]string{"--cluster", cluster}, args...)
	}
	return runProgram(ctx, l.Binary, args...)
}

// outcome is what a finished program printed and cost.
type outcome struct {
	stdout, stderr string
	seconds        float64 // from start to exit
	cpuSeconds     float64
	peakMiB        float64
}

// runProgram runs a program to its end. A failure carries its last words.
func runProgram(ctx context.Context, program string, args ...string) (outcome, error) {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = 10 * time.Second
	began := time.Now()
	if err := cmd.Run(); err != nil {
		words := strings.TrimSpace(stderr.String())
		return outcome{}, fmt.Errorf("%s %s: %w: %s", filepath.Base(program), strings.Join(args, " "), err, words[max(0, len(words)-500):])
	}
	state := cmd.ProcessState
	return outcome{
		stdout: stdout.String(), stderr: stderr.String(),
		seconds:    time.Since(began).Seconds(),
		cpuSeconds: (state.UserTime() + state.SystemTime()).Seconds(),
		peakMiB:    float64(state.SysUsage().(*syscall.Rusage).Maxrss) / 1024,
	}, nil
}
