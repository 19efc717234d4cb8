package main

import (
	"cmp"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/nasd/nasd/internal/size"
	"github.com/nasd/nasd/pfs"
)

func init() { commands = append(commands, newStatCommand) }

// description is what `nasd stat --json` prints.
type description struct {
	Path       string    `json:"path"`
	Type       string    `json:"type"`
	Size       int64     `json:"size"`
	Used       int64     `json:"used"`
	Mode       string    `json:"mode"`
	Layout     string    `json:"layout,omitempty"`
	StripeUnit int64     `json:"stripe_unit,omitempty"`
	Modified   time.Time `json:"modified"`
}

func newStatCommand(*globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "stat nasd:/PATH...",
		Short: "Describe files and directories",
		Args:  arguments("nasd:/PATH..."),
	}
	asJSON := cmd.Flags().Bool("json", false, "print a JSON object for each path")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return eachPath(cmd.Context(), args, func(client *pfs.Client, name string) error {
			info, err := client.Stat(cmd.Context(), name)
			if err != nil {
				return err
			}
			d := description{name, "file", info.Size(), info.Used, fmt.Sprintf("%04o", info.Mode().Perm()), info.Layout, info.StripeUnit, info.ModTime().Local()}
			if info.IsDir() {
				d.Type = "directory"
			}
			if *asJSON {
				return printJSON(d)
			}
			return d.print()
		})
	}
	return cmd
}

func (d description) print() error {
	unit := "default"
	if d.StripeUnit != 0 {
		unit = size.Format(d.StripeUnit)
	}
	_, err := fmt.Printf("path:         %s\ntype:         %s\nsize:         %d\nused:         %d\nmode:         %s\nlayout:       %s\nstripe unit:  %s\nmodified:     %s\n",
		printable(d.Path), d.Type, d.Size, d.Used, d.Mode, cmp.Or(d.Layout, "default"), unit, d.Modified.Format(time.RFC3339))
	return err
}
