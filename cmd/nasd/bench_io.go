package main

import (
	"cmp"
	"os"

	"github.com/spf13/cobra"

	"github.com/nasd/nasd/bench"
	"github.com/nasd/nasd/internal/size"
)

func newBenchIOCommand() *cobra.Command {
	options := bench.IOOptions{Log: os.Stderr, Size: 128 << 20, Transfer: 2 << 20}
	cmd := &cobra.Command{
		Use:   "io [nasd:/DIR]",
		Short: "Run IOR's and mdtest's patterns on your own cluster",
		Long: `Run IOR's and mdtest's easy and hard patterns on your own cluster, and check every byte.
Under mpirun or srun each process is a rank. The files go in a new directory, which is removed.

  ior-easy      a file for each rank, in large transfers
  ior-hard      one file of 47,008-byte records, which the ranks take in turn
  mdtest-easy   empty files, in a directory for each rank
  mdtest-hard   files of 3,901 bytes, all in one directory`,
		Example: "  nasd run -n 4 -- nasd bench io --size 1GiB --layout ec:2+2",
		Args:    cobra.MaximumNArgs(1),
	}
	out, flags := addBenchOutputFlag(cmd), cmd.Flags()
	flags.StringSliceVar(&options.Patterns, "patterns", nil, "run only these `NAMES`")
	addRanksFlag(cmd, &options.Ranks)
	flags.IntVar(&options.Repeats, "repeats", 3, "run each pattern `N` times")
	flags.Var((*size.Bytes)(&options.Size), "size", "bytes for each rank in the ior patterns")
	flags.Var((*size.Bytes)(&options.Transfer), "transfer", "bytes in each call of ior-easy")
	flags.IntVar(&options.Files, "files", 1000, "`N` files for each rank in the mdtest patterns")
	flags.StringVar(&options.Layout, "layout", "", "layout of the files: "+layoutChoices+" (default: the directory's)")
	flags.Var((*size.Bytes)(&options.StripeUnit), "stripe-unit", "consecutive bytes on one drive (default: the directory's)")
	flags.BoolVar(&options.Collective, "collective", false, "make collective calls in ior-hard")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := cmp.Or(refuseZero(cmd, "ranks", "repeats", "size", "transfer", "files", "stripe-unit"), checkLayout(options.Layout)); err != nil {
			return err
		}
		if err := options.Check(); err != nil {
			return usageError{err}
		}
		if len(args) > 0 {
			var inCluster bool
			if options.Dir, inCluster = clusterPath(args[0]); !inCluster {
				return usagef("%s is not in the cluster; write it like nasd:/scratch", args[0])
			}
		}
		return bench.RunIO(cmd.Context(), options, *out)
	}
	return cmd
}
