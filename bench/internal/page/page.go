// Package page draws benchmark results: as one HTML page that needs no other
// file and runs no script, or as one SVG plot.
//
// It lays out its two kinds of plot itself. A plotting library would add 9 MB of
// fonts and code to the nasd command, and a millisecond to its every start.
package page

import (
	"bytes"
	_ "embed"
	"html/template"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/nasd/nasd/bench/internal/result"
	"github.com/nasd/nasd/internal/errs"
)

//go:embed page.html
var source string

// render escapes all text by its context, and drops the characters that XML forbids.
func render[T *plot | contents](w io.Writer, name string, data T) error {
	templates, err := template.New("").Funcs(template.FuncMap{"figure": result.Format}).Parse(source)
	if err != nil {
		return err
	}
	var text bytes.Buffer
	if err := templates.ExecuteTemplate(&text, name, data); err != nil {
		return err
	}
	_, err = w.Write(bytes.Map(func(r rune) rune {
		if r != '\n' && unicode.IsControl(r) || r == 0xfffe || r == 0xffff {
			return ' '
		}
		return r
	}, text.Bytes()))
	return err
}

type contents struct {
	Tally    result.Tally
	Sections []section
}

type section struct {
	*result.Report
	Tally result.Tally
	Plots []*plot
}

// WriteHTML writes a page with every plot, target and figure of the reports.
func WriteHTML(w io.Writer, reports []*result.Report) error {
	page := contents{Tally: result.Count(reports)}
	for i, r := range reports {
		page.Sections = append(page.Sections, section{r, result.Count(reports[i : i+1]), plotsOf(r)})
	}
	return render(w, "page", page)
}

// WriteSVG writes the first plot whose name, "EXPERIMENT: CASE (UNIT)", starts
// with prefix. Its caption gives the conditions and the machine.
func WriteSVG(w io.Writer, reports []*result.Report, prefix string) error {
	var names []string
	for _, r := range reports {
		for _, p := range plotsOf(r) {
			name := r.Experiment + ": " + p.Title
			if names = append(names, name); !strings.HasPrefix(name, prefix) || r.Experiment != prefix && namesExperiment(reports, prefix) {
				continue
			}
			for _, line := range append(r.Conditions(), r.Machine.String()) {
				p.addCaption(line)
			}
			return render(w, "plot", p)
		}
	}
	return errs.New(errs.NotExist, "no plot's name starts with %q; the first are %q", prefix, names[:min(len(names), 8)])
}

func namesExperiment(reports []*result.Report, name string) bool {
	return slices.ContainsFunc(reports, func(r *result.Report) bool { return r.Experiment == name })
}
