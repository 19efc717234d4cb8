package main

import (
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nasd/nasd/bench"
)

func newBenchReportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "report RESULTS...",
		Short: "Draw results as one HTML page, or one plot as SVG",
		Long:  "Draw results as one HTML page that needs no other file. RESULTS are files that --json made, or directories of them.",
		Example: `  nasd bench report -o results.html bench-results
  nasd bench report --plot scale -o scale.svg bench-results`,
		Args: arguments("RESULTS..."),
	}
	target := cmd.Flags().StringP("output", "o", "-", "write to `FILE`")
	plot := cmd.Flags().String("plot", "", "write as SVG the first plot whose `NAME`, \"EXPERIMENT: CASE\", starts so")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if slices.ContainsFunc(args, func(path string) bool { return sameFile(path, *target) }) {
			return usagef("the drawing would replace the results in %s; name another file", *target)
		}
		if *plot == "" && strings.HasSuffix(*target, ".svg") {
			return usagef("an SVG file holds one plot; name it with --plot")
		}
		return writeResultsTo(cmd.Context(), *target, func(w io.Writer) error { return bench.Draw(w, *plot, args...) })
	}
	return cmd
}

func newBenchCompareCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compare OLD NEW",
		Short: "Tell which figures of two runs really differ",
		Long: `Tell which figures of two runs really differ. OLD and NEW are files that --json made, or directories of them.
A figure is better or worse only if it moved by more than the threshold, than the spread
of its turns explains, and than the machine's own speed did.`,
		Args: arguments("OLD", "NEW"),
	}
	out := addBenchOutputFlag(cmd)
	threshold := cmd.Flags().String("threshold", "5%", "take changes up to this `PERCENT` for none")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		number, isPercent := strings.CutSuffix(*threshold, "%")
		percent, err := strconv.ParseFloat(number, 64)
		if valid := isPercent && err == nil && percent >= 0 && percent <= 1000; !valid {
			return usagef("--threshold is %q; write it like 5%%", *threshold)
		}
		return bench.Compare(args[0], args[1], percent/100, *out)
	}
	return cmd
}
