package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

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

// reword puts the parser's complaints about a call in plain words.
func reword(err error) error {
	if bad, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		flag := bad.GetFlag()
		var want string
		switch kind := flag.Value.Type(); {
		case errors.Is(err, strconv.ErrRange):
			want = "a number nearer to 0"
		case kind == "duration":
			want = "a time with its unit, such as 500ms, 30s or 2h"
		case !errors.Is(err, strconv.ErrSyntax):
			return err
		case kind == "bool":
			want = "true or false"
		case strings.HasSuffix(kind, "Slice"):
			want = "whole numbers, joined by commas"
		case strings.HasPrefix(kind, "uint"):
			want = "a whole number, 0 or more"
		case strings.HasPrefix(kind, "int"):
			want = "a whole number"
		case kind == "float64":
			want = "a number"
		default:
			return err
		}
		return fmt.Errorf("--%s is %q; give %s", flag.Name, bad.GetValue(), want)
	}
	if unknown, similar, ok := strings.Cut(err.Error(), "\n\nDid you mean this?"); ok {
		return fmt.Errorf("%s; did you mean %s?", unknown, strings.Join(strings.Fields(similar), " or "))
	}
	return err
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
