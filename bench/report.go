package bench

import (
	"fmt"
	"io"
	"os"
	"runtime"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"golang.org/x/sys/unix"
)

// Report is the result of one experiment.
type Report struct {
	Version    int       `json:"version"` // of this form
	Experiment string    `json:"experiment"`
	Began      time.Time `json:"began"`
	Quick      bool      `json:"quick,omitempty"`
	Machine    Machine   `json:"machine"`
	Figures    []Figure  `json:"figures"`
	Targets    []Target  `json:"targets"`
	Notes      []string  `json:"notes,omitempty"`
}

// Machine says where a report was measured.
type Machine struct {
	CPU    string `json:"cpu"`
	Cores  int    `json:"cores"`
	Kernel string `json:"kernel"`
	Go     string `json:"go"`
}

// Figure is one contender's measurements of one case.
type Figure struct {
	Case      string    `json:"case"`
	Contender string    `json:"contender"`
	Unit      string    `json:"unit"`
	Median    float64   `json:"median"`
	Min       float64   `json:"min"`
	Max       float64   `json:"max"`
	Samples   []float64 `json:"samples"`
}

// Target compares a value, worked out from medians, with the project's goal.
type Target struct {
	Claim    string  `json:"claim"`
	Value    float64 `json:"value"`
	Relation string  `json:"relation"` // "at least" or "at most"
	Bound    float64 `json:"bound"`
	Met      bool    `json:"met"`
}

func newReport(experiment string, options Options) *Report {
	var system unix.Utsname
	_ = unix.Uname(&system) // it cannot fail with a valid pointer
	return &Report{
		Version: 1, Experiment: experiment, Began: time.Now().UTC().Truncate(time.Second), Quick: options.Quick,
		Machine: Machine{cpuModel(), runtime.NumCPU(), unix.ByteSliceToString(system.Release[:]), runtime.Version()},
		Figures: []Figure{}, Targets: []Target{},
	}
}

func cpuModel() string {
	text, _ := os.ReadFile("/proc/cpuinfo")
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == "model name" {
			return strings.TrimSpace(value)
		}
	}
	return runtime.GOARCH
}

// WriteText writes the report as tables.
func (r *Report) WriteText(w io.Writer) error {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(out, "%s on %s, %d cores\n\nCASE\tCONTENDER\tMEDIAN\tRANGE\n", r.Experiment, r.Machine.CPU, r.Machine.Cores)
	for _, f := range r.Figures {
		fmt.Fprintf(out, "%s\t%s\t%s %s\t%s to %s\n", f.Case, f.Contender, formatFigure(f.Median), f.Unit, formatFigure(f.Min), formatFigure(f.Max))
	}
	if len(r.Targets) > 0 {
		fmt.Fprint(out, "\nTARGET\tMEASURED\tGOAL\t\n")
	}
	for _, t := range r.Targets {
		verdict := "MISSED"
		if t.Met {
			verdict = "met"
		}
		fmt.Fprintf(out, "%s\t%s\t%s %s\t%s\n", t.Claim, formatFigure(t.Value), t.Relation, formatFigure(t.Bound), verdict)
	}
	for _, note := range r.Notes {
		fmt.Fprintf(out, "\nnote: %s\n", note)
	}
	return out.Flush()
}

// formatFigure keeps three significant digits, and all of a large number's.
func formatFigure(value float64) string {
	if value >= 100 {
		return strconv.FormatFloat(value, 'f', 0, 64)
	}
	return strconv.FormatFloat(value, 'g', 3, 64)
}
