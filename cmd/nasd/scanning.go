package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/nasd/nasd/internal/progress"
	"github.com/nasd/nasd/internal/scratch"
	"github.com/nasd/nasd/internal/size"
	"github.com/nasd/nasd/jobs"
	"github.com/nasd/nasd/sio"
)

// scanning holds what the commands that run a kernel over one file have in common.
type scanning struct {
	options jobs.KernelOptions
	ranks   int
	stats   bool
}

func (s *scanning) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.Var(&s.options.Placement, "on-drive", "run inside the drives; auto times both ways on a sample and shares out the rest")
	flags.Lookup("on-drive").NoOptDefVal = "true"
	addRanksFlag(cmd, &s.ranks)
	flags.BoolVar(&s.stats, "stats", false, "print the bytes read and sent, and the CPU time, on standard error")
}

// scanner is one rank's work. Only rank 0's options have an Output.
type scanner func(ctx context.Context, comm jobs.Comm, file jobs.Source, options jobs.KernelOptions) (jobs.KernelStats, error)

func (s *scanning) run(ctx context.Context, path string, scan scanner) error {
	if err := checkRanks(s.ranks); err != nil {
		return err
	}
	if _, inCluster := clusterPath(path); !inCluster && s.options.Placement == jobs.OnDrives {
		return usagef("--on-drive needs a file in the cluster; copy it in with `nasd cp %s nasd:/`", path)
	}
	return jobs.Run(ctx, s.ranks, func(ctx context.Context, comm jobs.Comm) error {
		return withSource(ctx, comm, path, func(file jobs.Source) (err error) {
			if comm.Rank() == 0 {
				return s.lead(func(options jobs.KernelOptions) (jobs.KernelStats, error) { return scan(ctx, comm, file, options) })
			}
			_, err = scan(ctx, comm, file, s.options)
			return err
		})
	})
}

// lead runs rank 0's scan, with its output, progress and statistics.
func (s *scanning) lead(scan func(jobs.KernelOptions) (jobs.KernelStats, error)) error {
	options, buffered := s.options, bufio.NewWriterSize(os.Stdout, 64<<10)
	add, stop := progress.Bytes("scanned")
	options.Progress, options.Output = add, buffered
	if stdoutIsTerminal() {
		options.Output = afterProgress{os.Stdout, stop}
	}
	stats, err := scan(options)
	stop()
	if err = cmp.Or(err, buffered.Flush()); err == nil && s.stats {
		fmt.Fprintf(os.Stderr, "time %.3f s, read %s (%.0f%% on drives), network %s (%d bytes), CPU %.3f s on drives and %.3f s on clients\n",
			stats.Elapsed.Seconds(), size.Format(stats.BytesRead), 100*float64(stats.BytesOnDrives)/float64(max(stats.BytesRead, 1)),
			size.Format(stats.BytesSent), stats.BytesSent, stats.DriveCPU.Seconds(), stats.ClientCPU.Seconds())
	}
	return err
}

// withSource opens a local or cluster file on every rank.
func withSource(ctx context.Context, comm jobs.Comm, path string, use func(jobs.Source) error) error {
	if name, inCluster := clusterPath(path); inCluster {
		client, err := sio.Connect(ctx, "")
		if err != nil {
			return err
		}
		defer client.Close()
		file, err := client.OpenAll(ctx, comm, name, sio.Options{})
		if err != nil {
			return err
		}
		defer file.Close()
		return use(file)
	}
	file, err := openSeekable(path, comm.Size())
	if err != nil {
		return err
	}
	defer file.Close()
	end, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	return use(jobs.NewSource(file, end))
}

// openSeekable opens a local file. It copies a pipe to a scratch file first.
func openSeekable(path string, ranks int) (file *os.File, err error) {
	if path == "-" {
		path = "/dev/stdin"
	}
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, err
	case info.IsDir():
		return nil, fmt.Errorf("%s is a directory; name one file", path)
	case info.Mode().IsRegular():
		return os.Open(path)
	case ranks > 1:
		return nil, fmt.Errorf("several ranks cannot share %s; save it to a file first", path)
	}
	pipe := os.Stdin
	if path != "/dev/stdin" {
		if pipe, err = os.Open(path); err != nil {
			return nil, err
		}
		defer pipe.Close()
	}
	if file, err = scratch.File(); err != nil {
		return nil, err
	}
	if _, err := io.Copy(file, pipe); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}
