package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/pfs"
)

func init() { commands = append(commands, newListCommand) }

func newListCommand(*globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ls [-l] [nasd:/PATH...]",
		Short: "List directories, by default the root",
	}
	long := cmd.Flags().BoolP("long", "l", false, "show mode, size, time and layout too")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			args = []string{clusterPrefix + "/"}
		}
		out := bufio.NewWriter(os.Stdout)
		l := lister{out: out, long: *long, fullPaths: len(args) > 1}
		err := eachPath(cmd.Context(), args, func(client *pfs.Client, name string) error {
			return l.list(cmd.Context(), client, name)
		})
		return cmp.Or(out.Flush(), err, l.unknown)
	}
	return cmd
}

type lister struct {
	out             io.Writer
	long, fullPaths bool
	unknown         error // why the first entry without details lacks them
}

func (l *lister) list(ctx context.Context, client *pfs.Client, name string) error {
	for entry, err := range client.ReadDir(ctx, name) {
		if errors.Is(err, errs.NotDir) {
			info, err := client.Stat(ctx, name)
			if err == nil {
				l.print(name, info)
			}
			return err
		}
		if err != nil {
			return err
		}
		var info *pfs.Info
		if l.long {
			if info, err = entry.Stat(ctx); errors.Is(err, errs.NotExist) {
				continue // removed since it was listed
			}
			l.unknown = cmp.Or(l.unknown, err)
		}
		shown := entry.Name()
		if l.fullPaths {
			shown = path.Join(name, shown)
		}
		l.print(shown, info)
	}
	return nil
}

func (l *lister) print(name string, info *pfs.Info) {
	switch {
	case l.long && info == nil:
		fmt.Fprintf(l.out, "%-10s %13s  %-19s  %-9s ", "?", "?", "?", "?")
	case l.long:
		fmt.Fprintf(l.out, "%s %13d  %s  %-9s ", info.Mode(), info.Size(), info.ModTime().Local().Format(time.DateTime), cmp.Or(info.Layout, "-"))
	}
	fmt.Fprintln(l.out, printable(name))
}

// printable quotes a name that would otherwise break a line or command the terminal.
func printable(name string) string {
	if strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsGraphic(r) || r == utf8.RuneError }) {
		return strconv.QuoteToGraphic(name)
	}
	return name
}
