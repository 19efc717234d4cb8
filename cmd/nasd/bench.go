package main

import (
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/nasd/nasd/bench"
	"github.com/nasd/nasd/internal/size"
)

func init() { commands = append(commands, newBenchCommand) }

func newBenchCommand(*globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench EXPERIMENT",
		Short: "Measure nasd beside its peers, and draw and compare the results",
		Long:  "Measure nasd beside its peers, on a scratch cluster that is removed afterwards.\n\nExperiments:",
		Example: `  nasd bench scale --drives 1,2,4,8 --json > scale.json
  nasd bench report -o scale.html scale.json`,
		Args: arguments("EXPERIMENT"),
	}
	for name, summary := range bench.Experiments() {
		cmd.Long += fmt.Sprintf("\n  %-17s %s", name, summary)
		cmd.ValidArgs = append(cmd.ValidArgs, name)
	}
	cmd.AddCommand(newBenchAllCommand(cmd.ValidArgs), newBenchIOCommand(), newBenchReportCommand(), newBenchCompareCommand())
	out, parse := addBenchOutputFlag(cmd), addExperimentFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		options, err := parse(args)
		if err != nil {
			return err
		}
		return bench.Run(cmd.Context(), args[0], options, *out)
	}
	return cmd
}

func newBenchAllCommand(experiments []string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "all [EXPERIMENT...]",
		Short: "Run every experiment, or those named, and save and draw the results",
		Long: `Run every experiment, or those named, and print the targets met and missed.
Each result is saved as NAME.json as soon as it is there, and index.html draws them all.
An experiment that fails does not stop the others, but makes the exit status 1.`,
		Args: cobra.ArbitraryArgs, ValidArgs: experiments,
	}
	dir, parse := cmd.Flags().String("out", "bench-results", "`DIR` for the results"), addExperimentFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		options, err := parse(args)
		if err != nil {
			return err
		}
		return bench.RunAll(cmd.Context(), args, options, *dir, os.Stdout)
	}
	return cmd
}

func addBenchOutputFlag(cmd *cobra.Command) *bench.Output {
	out := &bench.Output{Writer: os.Stdout}
	cmd.Flags().BoolVar(&out.JSON, "json", false, "print the result as JSON")
	return out
}

// addExperimentFlags returns a function that checks the flags and the experiments' names.
func addExperimentFlags(cmd *cobra.Command) func(names []string) (bench.Options, error) {
	options, flags := bench.Options{Log: os.Stderr}, cmd.Flags()
	flags.StringVar(&options.Dir, "dir", "", "put scratch files in `DIR`, on the disk to measure (default $TMPDIR)")
	flags.StringVar(&options.Data, "data", "", "`DIR` of public transaction files such as retail.dat")
	flags.IntVar(&options.Repeats, "repeats", 0, "give every contender `N` measured turns (default: 3, and fewer for slow ones)")
	flags.BoolVar(&options.Quick, "quick", false, "use small inputs, only to check that the experiment works")
	flags.StringVar(&options.Links, "links", "auto", "what limits the links of scale, clients and offload: `auto|tbf|drive`")
	flags.Var((*size.Bytes)(&options.LinkRate), "link-rate", "`SIZE` a second of each drive's link, in scale and clients (default 4MB)")
	flags.IntSliceVar(&options.Drives, "drives", nil, "`COUNTS` of drives and ranks for scale (default 1,2,4,8,16,32)")
	flags.StringVar(&options.Launcher, "launcher", "", "`PROGRAM` that starts the ranks of scale, or none for goroutines (default: mpirun if there is one)")
	return func(names []string) (_ bench.Options, err error) {
		for _, name := range names {
			if !slices.Contains(cmd.ValidArgs, name) {
				return options, usagef("there is no experiment %q", name)
			}
		}
		if err := refuseZero(cmd, "repeats", "link-rate"); err != nil {
			return options, err
		}
		if err := options.Check(); err != nil {
			return options, usageError{err}
		}
		options.Binary, err = os.Executable()
		return options, err
	}
}
