package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nasd/nasd/internal/size"
	"github.com/nasd/nasd/jobs"
)

// arguments accepts one argument for each name. A last name that ends in "..."
// takes one or more.
func arguments(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) < len(names) {
			return fmt.Errorf("missing %s", strings.TrimSuffix(strings.Join(names[len(args):], " and "), "..."))
		}
		if len(args) > len(names) && (len(names) == 0 || !strings.HasSuffix(names[len(names)-1], "...")) {
			return fmt.Errorf("unexpected argument %q", args[len(names)])
		}
		return nil
	}
}

// group makes a command that only holds subcommands.
func group(use, short string, subcommands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use: use, Short: short, Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			var names []string
			for _, sub := range subcommands {
				names = append(names, sub.Name())
			}
			return usagef("name one of: %s", strings.Join(names, ", "))
		},
	}
	cmd.AddCommand(subcommands...)
	return cmd
}

// refuseZero refuses a 0 that was given to a flag, where the library would take
// it for the default.
func refuseZero(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if flag := cmd.Flags().Lookup(name); flag.Changed && flag.Value.String() == "0" {
			return usagef("--%s must be above 0", name)
		}
	}
	return nil
}

// parseLimit reads a size, or "none", for which it returns zero.
func parseLimit(flag, text string) (int64, error) {
	if text == "none" {
		return 0, nil
	}
	limit, err := size.Parse(text)
	if err != nil || limit == 0 {
		return 0, usagef("%s is %q; give a size above zero, such as 100MB, or none", flag, text)
	}
	return limit, nil
}

func addRanksFlag(cmd *cobra.Command, ranks *int) {
	cmd.Flags().IntVarP(ranks, "ranks", "n", 1, "the number of `RANKS` inside this process, when no launcher started it")
}

func checkRanks(ranks int) error {
	if ranks < 1 || ranks > jobs.MaxLocalRanks {
		return usagef("-n must be from 1 to %d", jobs.MaxLocalRanks)
	}
	return nil
}
