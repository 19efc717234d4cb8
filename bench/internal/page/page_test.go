package page

import (
	"encoding/xml"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/nasd/nasd/bench/internal/result"
)

// parse checks that a plot is XML with every shape inside it, and returns its text.
func parse(t *testing.T, svg string) (text string) {
	t.Helper()
	limits := map[byte]float64{}
	for in := xml.NewDecoder(strings.NewReader(svg)); ; {
		token, err := in.Token()
		if errors.Is(err, io.EOF) {
			return text
		} else if err != nil {
			t.Fatalf("%v in %s", err, svg)
		}
		if words, ok := token.(xml.CharData); ok {
			text += string(words)
		}
		element, _ := token.(xml.StartElement)
		for _, a := range element.Attr {
			value, _ := strconv.ParseFloat(a.Value, 64)
			switch name := strings.TrimPrefix(a.Name.Local, "c"); name {
			case "width", "height":
				if element.Name.Local == "svg" {
					limits[map[string]byte{"width": 'x', "height": 'y'}[name]] = value
				}
			case "x", "y", "x1", "x2", "y1", "y2":
				if inside := value >= 0 && value <= limits[name[0]]; !inside {
					t.Fatalf("%s=%s lies outside %s", a.Name.Local, a.Value, svg)
				}
			}
		}
	}
}

func TestNamesStayText(t *testing.T) {
	const name = `<b a="'&">{{.}}</svg>`
	r := &result.Report{Experiment: name, Error: name, Notes: []string{name}, Settings: map[string]string{name: name}, Machine: result.Machine{CPU: name + "\x01\uffff"}}
	r.AddFigure(name, result.Position{Axis: name, X: 1}, name, name, 1, 2)
	r.AddFigure(name, result.Position{}, name, name, 1, 2)
	r.AddTarget(name, 1, result.AtLeast, 2)
	var page, plot strings.Builder
	if err := errors.Join(WriteHTML(&page, []*result.Report{r}), WriteSVG(&plot, []*result.Report{r}, name)); err != nil {
		t.Fatal(err)
	}
	if html := page.String(); strings.Contains(html, "<b ") || strings.Count(html, "</svg>") != 2 || strings.Contains(html, "src=") {
		t.Errorf("the page is %s", html)
	}
	if text := parse(t, plot.String()); strings.Count(text, name) < 5 {
		t.Errorf("the plot's text is %s", text)
	}
}

func TestAnyNumbersFitTheirPlot(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	number := func() float64 {
		return []float64{0, 1, -3, 1e30, 1e-300, 4096, rng.Float64(), math.Pow(10, 12*rng.Float64())}[rng.IntN(8)]
	}
	for range 200 {
		r, axis := &result.Report{Experiment: "test"}, []string{"", "n"}[rng.IntN(2)]
		for range 1 + rng.IntN(4) {
			r.AddFigure("case", result.Position{Axis: axis, X: number()}, strconv.Itoa(rng.IntN(2)), "s", number(), number())
		}
		var plot strings.Builder
		if err := WriteSVG(&plot, []*result.Report{r}, "test"); err != nil {
			t.Fatal(err)
		}
		parse(t, plot.String())
	}
}

func TestAPlotIsChosenByTheStartOfItsName(t *testing.T) {
	var reports []*result.Report
	for _, name := range []string{"read-ahead", "read"} {
		r := &result.Report{Experiment: name}
		r.AddFigure("large", result.Position{}, name+" 1", "s", 1)
		r.AddFigure("small", result.Position{}, name+" 2", "s", 1)
		reports = append(reports, r)
	}
	for prefix, want := range map[string]string{"read": "read 1", "read: s": "read 2", "read-": "read-ahead 1", "write": ""} {
		var plot strings.Builder
		if err := WriteSVG(&plot, reports, prefix); (err != nil) != (want == "") || !strings.Contains(plot.String(), want) {
			t.Errorf("%q gives %v, %s", prefix, err, &plot)
		}
	}
}
