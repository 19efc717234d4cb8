package main

import (
	"cmp"
	"context"
	"io"
	"os"

	"github.com/nasd/nasd/internal/durable"
	"github.com/nasd/nasd/pfs"
)

// writeTo sends what write produces to standard output for "-", and otherwise
// makes it a durable local or cluster file. A failure leaves a file as it was.
func writeTo(ctx context.Context, target string, write func(io.Writer) error) error {
	name, inCluster := clusterPath(target)
	switch {
	case target == "-":
		return write(os.Stdout)
	case !inCluster:
		return durable.Replace(target, 0o666, write)
	}
	return withClient(ctx, func(client *pfs.Client) error {
		from, to := io.Pipe()
		stored := make(chan error, 1)
		go func() {
			err := client.Put(ctx, name, from, pfs.CopyOptions{})
			from.CloseWithError(err)
			stored <- err
		}()
		err := write(to)
		to.CloseWithError(err)
		return cmp.Or(err, <-stored)
	})
}

// writeResultsTo is writeTo without the wait for a local disk.
func writeResultsTo(ctx context.Context, target string, write func(io.Writer) error) error {
	if _, inCluster := clusterPath(target); inCluster || target == "-" {
		return writeTo(ctx, target, write)
	}
	return durable.ReplaceUnsynced(target, 0o666, write)
}

type countedWriter struct {
	io.Writer
	add func(int64)
}

func (w countedWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.add(int64(n))
	return n, err
}

// afterProgress writes to a terminal, where results take over from progress.
type afterProgress struct {
	terminal io.Writer
	stop     func()
}

func (w afterProgress) Write(p []byte) (int, error) {
	w.stop()
	return w.terminal.Write(p)
}
