package main

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/pfs"
)

const clusterPrefix = "nasd:"

// clusterPath returns the path that an argument such as nasd:/x names in the
// cluster. Any other argument is local.
func clusterPath(arg string) (name string, ok bool) { return strings.CutPrefix(arg, clusterPrefix) }

// clusterPaths is clusterPath for a command that takes no local paths.
func clusterPaths(args []string) ([]string, error) {
	names := make([]string, len(args))
	for i, arg := range args {
		name, ok := clusterPath(arg)
		if !ok {
			return nil, usagef("%q is a local path; the cluster's is %s", arg, clusterPrefix+path.Clean("/"+arg))
		}
		names[i] = name
	}
	return names, nil
}

// withClient runs use with a client of the cluster.
func withClient(ctx context.Context, use func(*pfs.Client) error) error {
	client, err := pfs.Connect(ctx, "")
	if err != nil {
		return err
	}
	return errors.Join(use(client), client.Close())
}

// eachPath calls use for each argument, all of which must be in the cluster,
// and stops at the first error.
func eachPath(ctx context.Context, args []string, use func(client *pfs.Client, name string) error) error {
	names, err := clusterPaths(args)
	if err != nil {
		return err
	}
	return withClient(ctx, func(client *pfs.Client) error {
		for _, name := range names {
			if err := use(client, name); err != nil {
				return err
			}
		}
		return nil
	})
}

// targetFor returns where cp and mv put source: inside target if that is a
// directory, and otherwise at target itself.
func targetFor(source, target string, isDir, several bool) (string, error) {
	if isDir {
		if base := path.Base(source); base != ".." {
			return path.Join(target, base), nil
		}
		return target, nil
	}
	if several || strings.HasSuffix(target, "/") {
		return "", errors.New(target + " is not a directory; make it first, or name the new file itself")
	}
	return target, nil
}

// isClusterDir asks only the manager, so it works when a file's drives are down.
func isClusterDir(ctx context.Context, client *pfs.Client, name string) (bool, error) {
	for _, err := range client.ReadDir(ctx, name) {
		if errors.Is(err, errs.NotExist) || errors.Is(err, errs.NotDir) {
			return false, nil
		}
		if errors.Is(err, errs.Permission) { // it may be a directory that can be written, and not listed
			info, err := client.Stat(ctx, name)
			return err == nil && info.IsDir(), err
		}
		return err == nil, err
	}
	return true, nil
}

// sameFile reports whether two arguments name one file.
func sameFile(a, b string) bool {
	nameA, clusterA := clusterPath(a)
	nameB, clusterB := clusterPath(b)
	if clusterA || clusterB {
		return clusterA == clusterB && path.Clean("/"+nameA) == path.Clean("/"+nameB)
	}
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return a != "-" && errA == nil && errB == nil && infoA.Mode().IsRegular() && os.SameFile(infoA, infoB)
}

func addRecursiveFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().BoolP("recursive", "R", false, "change all that directories hold too, but for symbolic links")
}

// eachInTree visits name and then, if recursive, all below it but symbolic links.
func eachInTree(ctx context.Context, client *pfs.Client, name string, recursive bool, visit func(string) error) error {
	if err := visit(name); err != nil || !recursive {
		return err
	}
	if isDir, err := isClusterDir(ctx, client, name); !isDir {
		return err
	}
	for entry, err := range client.ReadDir(ctx, name) {
		if err == nil && entry.Type() != fs.ModeSymlink {
			err = eachInTree(ctx, client, path.Join(name, entry.Name()), entry.IsDir(), visit)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// openLocal opens a local file, or standard input for "-".
func openLocal(name string) (io.ReadCloser, error) {
	if name == "-" {
		return io.NopCloser(os.Stdin), nil
	}
	return os.Open(name)
}
