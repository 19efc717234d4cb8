package lab

import (
	"bytes"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// CommandTimeout bounds any one program that an experiment runs.
const CommandTimeout = 15 * time.Minute

// outcome is what a finished program printed and cost.
type outcome struct {
	Stdout, Stderr string
	Seconds        float64 // from start to exit
	cpuSeconds     float64
	PeakMiB        float64
}

// RunProgram runs a program to its end. A failure carries its last words.
func RunProgram(ctx context.Context, program string, args ...string) (outcome, error) {
	ctx, cancel := context.WithTimeout(ctx, CommandTimeout)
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
		Stdout: stdout.String(), Stderr: stderr.String(),
		Seconds:    time.Since(began).Seconds(),
		cpuSeconds: (state.UserTime() + state.SystemTime()).Seconds(),
		PeakMiB:    float64(state.SysUsage().(*syscall.Rusage).Maxrss) / 1024,
	}, nil
}

// NASD runs the command under test on a cluster, or on none if that is empty.
func (l *Lab) NASD(ctx context.Context, cluster string, args ...string) (outcome, error) {
	if cluster != "" {
		args = append([]string{"--cluster", cluster}, args...)
	}
	return RunProgram(ctx, l.Binary, args...)
}

// Peer finds another program on PATH, and notes its absence in the report.
func (l *Lab) Peer(name, source string) (path string, found bool) {
	path, err := exec.LookPath(name)
	if err != nil {
		l.Note("%s is not on PATH, so it was left out (%s)", name, source)
	}
	return path, err == nil
}

// NumberIn returns the number that the group of pattern matches.
func NumberIn(text, pattern string) (float64, error) {
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if match == nil {
		return 0, fmt.Errorf("nothing matches %q in %q", pattern, text)
	}
	return strconv.ParseFloat(match[1], 64)
}
