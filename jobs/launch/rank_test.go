package launch_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/nasd/nasd/jobs"
	"github.com/nasd/nasd/sio"
)

// TestMain lets the test binary serve as a job's program: `launch.test count`.
func TestMain(m *testing.M) {
	if len(os.Args) != 2 || os.Args[1] != "count" {
		os.Exit(m.Run())
	}
	if err := jobs.Run(context.Background(), 0, countLines); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// countLines scans /in, and writes to /out what the ranks found between them.
func countLines(ctx context.Context, comm jobs.Comm) error {
	client, err := sio.Connect(ctx, "")
	if err != nil {
		return err
	}
	defer client.Close()
	in, err := client.OpenAll(ctx, comm, "/in", sio.Options{})
	if err != nil {
		return err
	}
	defer in.Close()
	host, _ := os.Hostname()
	var mu sync.Mutex
	var lines, remote int
	err = jobs.Scan(ctx, comm, in, jobs.ScanOptions{}, func(_ int, offset int64, records []byte) error {
		mu.Lock()
		defer mu.Unlock()
		lines += bytes.Count(records, []byte("\n"))
		if in.Host(offset) != host {
			remote++
		}
		return nil
	})
	totals := []int{lines, remote}
	if err := errors.Join(err, jobs.AllReduce(ctx, comm, jobs.Sum, totals)); err != nil {
		return err
	}
	hosts, err := comm.Gather(ctx, 0, []byte(host))
	if err != nil || comm.Rank() != 0 {
		return err
	}
	out, err := client.Open(ctx, "/out", sio.Options{Write: true, Create: true})
	if err != nil {
		return err
	}
	_, err = out.WriteAt(fmt.Appendf(nil, "%d lines, %d remote chunks, ranks on %s\n", totals[0], totals[1], hosts), 0)
	return errors.Join(err, out.Close())
}

// input is 3 MiB of lines, which straddle the stripe units.
func input() []byte { return bytes.Repeat([]byte("39 48 13270\n"), 1<<18) }
