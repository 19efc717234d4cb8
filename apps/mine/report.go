package mine

import (
	"io"

	"github.com/nasd/nasd/apps/mine/internal/report"
)

// Report gathers results for an HTML page of plots and a table. It keeps the
// 5,000 rules of highest lift, or sets of highest support.
type Report struct{ page report.Page }

// NewReport returns a Report of a run for the target, and sets the callbacks of
// out to fill it. The title heads the page.
func NewReport(title string, target Target, out *Output) *Report {
	r := &Report{report.Page{Source: title, Kind: "frequent sets", Measures: []string{"support"}}}
	switch target {
	case Closed:
		r.page.Kind = "closed sets"
	case Maximal:
		r.page.Kind = "maximal sets"
	case Rules:
		r.page.Kind, r.page.RankBy = "rules", 2
		r.page.Measures = []string{"support", "confidence", "lift", "leverage", "conviction", "Jaccard", "Kulczynski", "p-value"}
		out.Rule = func(rule Rule) error {
			row := report.Row{Items: rule.Antecedent, Consequent: rule.Consequent, Count: rule.Count}
			for _, value := range []float64{rule.Support, rule.Confidence, rule.Lift, rule.Leverage, rule.Conviction, rule.Jaccard, rule.Kulczynski, rule.PValue} {
				row.Measures = append(row.Measures, report.Measure(value))
			}
			r.page.Add(row)
			return nil
		}
		return r
	}
	out.Itemset = func(set Itemset) error {
		r.page.Add(rowOf(set))
		return nil
	}
	return r
}

func rowOf(set Itemset) report.Row {
	return report.Row{Items: set.Items, Count: set.Count, Measures: []report.Measure{report.Measure(set.Support)}}
}

// Write writes the page, which needs no other file, once the run has ended with summary.
func (r *Report) Write(w io.Writer, summary Summary) error {
	r.page.Baskets, r.page.MinCount, r.page.AllItems, r.page.Items = summary.Baskets, summary.MinCount, len(summary.Items), nil
	for _, item := range summary.Items[:min(len(summary.Items), report.MaxItems)] {
		r.page.Items = append(r.page.Items, rowOf(item))
	}
	return r.page.Write(w)
}
