package main

import (
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/nasd/nasd/bench"
)

func init() { commands = append(commands, newBenchCommand) }

func newBenchCommand(*globals) *cobra.Command {
	options := bench.Options{Log: os.Stderr}
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "bench EXPERIMENT",
		Short: "Measure nasd beside its peers",
		Long:  "Measure nasd beside its peers, on a scratch cluster that is removed afterwards.\n\nExperiments:",
		Args:  arguments("EXPERIMENT"),
	}
	for _, e := range bench.Experiments() {
		cmd.Long += fmt.Sprintf("\n  %-14s %s", e.Name, e.Summary)
		cmd.ValidArgs = append(cmd.ValidArgs, e.Name)
	}
	flags := cmd.Flags()
	flags.BoolVar(&asJSON, "json", false, "print the report as JSON")
	flags.StringVar(&options.Dir, "dir", "", "put scratch files in `DIR`, on the disk to measure (default $TMPDIR)")
	flags.StringVar(&options.Data, "data", "", "`DIR` of public transaction files such as retail.dat")
	flags.IntVar(&options.Repeats, "repeats", 3, "measured turns of each contender")
	flags.BoolVar(&options.Quick, "quick", false, "use small inputs, only to check that the experiment works")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if !slices.Contains(cmd.ValidArgs, args[0]) {
			return usagef("there is no experiment %q", args[0])
		}
		if options.Repeats < 1 {
			return usagef("--repeats must be at least 1")
		}
		if options.Binary, err = os.Executable(); err != nil {
			return err
		}
		report, err := bench.Run(cmd.Context(), args[0], options)
		if err != nil {
			return err
		}
		if asJSON {
			return printJSON(report)
		}
		return report.WriteText(os.Stdout)
	}
	return cmd
}
