// Package report draws the results of a run as one HTML page that needs no
// other file and no network.
//
// Names reach the page only as JSON, and its script puts them there only as
// text. A content security policy allows that one script and nothing else.
package report

import (
	"cmp"
	"crypto/sha256"
	_ "embed" // the page's parts
	"encoding/base64"
	"fmt"
	"html/template"
	"io"
	"math"
	"slices"
)

// How many results and items a page shows.
const (
	MaxRows  = 5000
	MaxItems = 20
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string
	//go:embed page.js
	pageJS string
)

// Row is an itemset, or a rule if it has a consequent.
type Row struct {
	Items      []string `json:"items"`
	Consequent []string `json:"consequent,omitempty"`
	Count      int64    `json:"count"`
	// Measures follow the names in Page.Measures. Infinity shows as ∞.
	Measures []Measure `json:"measures"`
}

// Measure is a number that JSON carries as null if it is not finite.
type Measure float64

// MarshalJSON implements json.Marshaler.
func (m Measure) MarshalJSON() ([]byte, error) {
	if math.IsInf(float64(m), 0) || math.IsNaN(float64(m)) {
		return []byte("null"), nil
	}
	return fmt.Appendf(nil, "%.6g", float64(m)), nil
}

// Page gathers what a report shows, in bounded memory.
type Page struct {
	Source   string   `json:"source"`
	Kind     string   `json:"kind"` // of the results, in the plural
	Baskets  int64    `json:"baskets"`
	MinCount int64    `json:"minCount"`
	Items    []Row    `json:"items"` // most frequent first
	AllItems int      `json:"allItems"`
	Measures []string `json:"measures"`
	// RankBy is the index of the measure whose highest rows are kept.
	RankBy int `json:"rankBy"`

	Rows    []Row `json:"rows"`
	Results int64 `json:"results"`

	worst *Row // of those kept at the last trim, if it dropped any
}

// Add offers a result to the page.
func (p *Page) Add(row Row) {
	if p.Results++; p.worst != nil && p.compare(row, *p.worst) > 0 {
		return
	}
	if p.Rows = append(p.Rows, row); len(p.Rows) == 2*MaxRows {
		p.trim()
	}
}

// compare orders rows fully, so that the page does not depend on their order of arrival.
func (p *Page) compare(a, b Row) int {
	if order := cmp.Or(cmp.Compare(b.Measures[p.RankBy], a.Measures[p.RankBy]), cmp.Compare(b.Count, a.Count)); order != 0 {
		return order
	}
	return cmp.Or(cmp.Compare(len(a.Items), len(b.Items)), slices.Compare(a.Items, b.Items), slices.Compare(a.Consequent, b.Consequent))
}

func (p *Page) trim() {
	if slices.SortFunc(p.Rows, p.compare); len(p.Rows) > MaxRows {
		p.Rows, p.worst = p.Rows[:MaxRows], new(p.Rows[MaxRows-1])
	}
}

// Write writes the page.
func (p *Page) Write(w io.Writer) error {
	p.trim()
	p.Rows, p.Items = append([]Row{}, p.Rows...), append([]Row{}, p.Items...)
	digest := sha256.Sum256([]byte(pageJS))
	page, err := template.New("page").Parse(pageHTML)
	if err != nil {
		return err
	}
	return page.Execute(w, struct {
		Page   *Page
		Policy string
		Style  template.CSS
		Script template.JS
	}{
		p, "default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-" + base64.StdEncoding.EncodeToString(digest[:]) + "'",
		template.CSS(pageCSS), template.JS(pageJS),
	})
}
