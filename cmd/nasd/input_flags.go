package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/nasd/nasd/apps/mine"
)

// addInputFlags adds the flags that say how to read baskets, and returns a
// function that checks them.
func addInputFlags(cmd *cobra.Command, in *mine.Input) (check func() error) {
	flags := cmd.Flags()
	flags.StringVar(&in.Format, "format", "auto", "the input's form: `auto|fimi|basket|long|onehot|spmf|parquet`")
	flags.StringSliceVar(&in.Key, "key", nil, "`COL[,COL]` that identify a basket in a long table, or hold no items in other tables; by name or number")
	flags.StringVar(&in.Item, "item", "", "`COL` of items in a long table or a Parquet file")
	flags.StringVar(&in.Separator, "separator", "", "`CHAR` between fields, or comma, semicolon, tab, pipe or space (default: found from the data)")
	flags.StringVar(&in.Encoding, "encoding", "", "the text's encoding, by a `NAME` such as windows-1251 (default: Unicode, or else windows-1252)")
	flags.StringVar(&in.Header, "header", "auto", "whether a table starts with its columns' names: `auto|yes|no`")
	flags.IntVar(&in.SkipRows, "skip-rows", 0, "pass over the first `N` lines of each file")
	in.Note = func(remark string) { fmt.Fprintln(os.Stderr, printable(remark)) }
	return func() error {
		if err := in.Check(); err != nil {
			return usageError{err}
		}
		return nil
	}
}
