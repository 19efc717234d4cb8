package bench

import (
	"os"
	"testing"

	"github.com/nasd/nasd/internal/testrig"
)

// TestExperimentsRun checks that each experiment works and cleans up, not what it measures.
func TestExperimentsRun(t *testing.T) {
	if testing.Short() {
		t.Skip("it mostly drives the built command")
	}
	binary := testrig.Binary(t)
	for _, e := range Experiments() {
		t.Run(e.Name, func(t *testing.T) {
			dir, err := os.MkdirTemp("", "") // short, since peers put sockets in it
			if err != nil {
				t.Fatal(err)
			}
			report, err := Run(t.Context(), e.Name, Options{Binary: binary, Dir: dir, Repeats: 1, Quick: true})
			if err != nil {
				t.Fatal(err)
			}
			if len(report.Figures) == 0 && len(report.Notes) == 0 {
				t.Error("no figures, and no note to say why")
			}
			if err := os.Remove(dir); err != nil {
				t.Errorf("it left files behind: %v", err)
			}
		})
	}
}
