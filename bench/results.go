package bench

import (
	"io"

	"github.com/nasd/nasd/bench/internal/page"
	"github.com/nasd/nasd/bench/internal/result"
)

// Draw writes one self-contained HTML page of the results at the paths: files of
// JSON, directories of such files, or "-" for standard input.
//
// If plot is not empty it writes one plot as SVG: the first whose name,
// "EXPERIMENT: CASE (UNIT)", starts with plot.
func Draw(w io.Writer, plot string, paths ...string) error {
	reports, err := result.Load(paths...)
	if err != nil {
		return err
	}
	if plot != "" {
		return page.WriteSVG(w, reports, plot)
	}
	return page.WriteHTML(w, reports)
}

// Compare prints which figures really differ between the results at two paths.
// A change of no more than threshold, a fraction, counts as none.
func Compare(before, after string, threshold float64, out Output) error {
	older, err := result.Load(before)
	if err != nil {
		return err
	}
	newer, err := result.Load(after)
	if err != nil {
		return err
	}
	comparison, err := result.Compare(older, newer, threshold)
	if err != nil {
		return err
	}
	return out.print(comparison)
}
