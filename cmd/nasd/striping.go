package main

import (
	"github.com/spf13/cobra"

	"github.com/nasd/nasd/cheops"
	"github.com/nasd/nasd/internal/size"
)

const layoutChoices = "`stripe|mirror:N|ec:K+M|log:K+M`"

// checkLayout makes a misspelt --layout a wrong call.
func checkLayout(layout string) error {
	if _, err := cheops.ParseLayout(layout); err != nil {
		return usageError{err}
	}
	return nil
}

// addStripingFlags adds --layout and --stripe-unit, and returns a function that
// checks and returns their values.
func addStripingFlags(cmd *cobra.Command, subject string) func() (layout string, unit int64, err error) {
	var unit size.Bytes
	layout := cmd.Flags().String("layout", "", "layout of "+subject+": "+layoutChoices+" (default: inherited)")
	cmd.Flags().Var(&unit, "stripe-unit", "consecutive bytes on one drive (default: inherited, or 512KiB)")
	return func() (string, int64, error) {
		if cmd.Flags().Changed("stripe-unit") {
			if err := cheops.Stripe().CheckUnit(int64(unit)); err != nil {
				return "", 0, usageError{err}
			}
		}
		return *layout, int64(unit), checkLayout(*layout)
	}
}
