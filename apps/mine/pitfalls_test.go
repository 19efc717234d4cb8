package mine

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"runtime"
	"strings"
	"testing"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/jobs"
)

func longBasket(items int) (line string) {
	for item := range items {
		line += fmt.Sprint(item, " ")
	}
	return line + "\n"
}

type pitfall struct {
	name, format, text string
	options            Options
	want               string // the sorted lines, or else
	results            int    // only their number
}

func pitfalls() []pitfall {
	const clean = "1 (2); 2 (2); 1 2 (2); 3 (1)"
	repeat, half, one := strings.Repeat, big.NewRat(1, 2), big.NewRat(1, 1)
	return []pitfall{
		{"rounding", "fimi", repeat("1 2\n", 7) + repeat("3\n", 93), Options{MinSupport: big.NewRat(7, 100)}, "3 (93); 1 (7); 2 (7); 1 2 (7)", 0},
		{"repeats and order", "fimi", "2 1 2\n1 2\n", Options{MinCount: 2}, "1 (2); 2 (2); 1 2 (2)", 0},
		{"in every basket", "fimi", "1 2 3\n1 2 3\n", Options{MinCount: 1}, "", 7},
		{"in every basket, closed", "fimi", "1 2 3\n1 2 3\n", Options{MinCount: 1, Target: Closed}, "1 2 3 (2)", 0},
		{"in every basket, maximal", "fimi", "1 2 3\n1 2 3\n", Options{MinCount: 1, Target: Maximal}, "1 2 3 (2)", 0},
		{"rule support", "fimi", "1 2\n1\n1\n3\n", Options{MinCount: 2, Target: Rules, MinConfidence: big.NewRat(3, 10)}, "", 0},
		{"confidence on the threshold", "fimi", repeat("1 2\n", 3) + repeat("1\n", 7), Options{MinCount: 1, Target: Rules, MinConfidence: big.NewRat(3, 10)},
			"2 => 1 (3, confidence 1.000, lift 1.00); 1 => 2 (3, confidence 0.300, lift 1.00)", 0},
		{"wide consequents", "fimi", "1 2 3\n1 2 3\n4\n", Options{MinCount: 2, Target: Rules, MinConfidence: one}, "", 12},
		{"narrow consequents", "fimi", "1 2 3\n1 2 3\n4\n", Options{MinCount: 2, Target: Rules, MinConfidence: one, MaxConsequent: 1}, "", 9},
		{"long basket, closed", "fimi", longBasket(28), Options{MinCount: 1, Target: Closed}, "", 1},
		{"long basket, maximal", "fimi", longBasket(28), Options{MinCount: 1, Target: Maximal}, "", 1},
		{"long basket, pairs", "fimi", longBasket(28), Options{MinCount: 1, MaxSize: 2}, "", 406},
		{"long basket, largest", "fimi", longBasket(60), Options{MinCount: 1, MinSize: 59}, "", 61},
		{"long basket, top", "fimi", longBasket(60), Options{Top: 3}, "0 (1); 1 (1); 2 (1)", 0},
		{"no hidden limit on size", "fimi", longBasket(20_000), Options{MinCount: 1, Target: Closed, MinSize: 20_000}, "", 1},
		{"ids", "fimi", "0 007 7 18446744073709551616\n7 18446744073709551615 00\n", Options{MinCount: 1, MaxSize: 1},
			"7 (2); 0 (1); 00 (1); 007 (1); 18446744073709551615 (1); 18446744073709551616 (1)", 0},
		{"blank lines", "fimi", "\n\n1 2\n \n\t\n3\n\r\n\n", Options{MinSupport: half, MinSize: 2}, "1 2 (1)", 0},
		{"CRLF", "fimi", "1 2\r\n3\r\n1 2\r\n", Options{MinCount: 1}, clean, 0},
		{"CR", "fimi", "1 2\r3\r1 2\r", Options{MinCount: 1}, clean, 0},
		{"no final newline", "fimi", "1 2\n3\n1 2", Options{MinCount: 1}, clean, 0},
		{"trailing spaces", "fimi", "1 2  \n 3\t\n1\t2 ", Options{MinCount: 1}, clean, 0},
		{"byte-order mark", "fimi", "\ufeff1 2\n3\n1 2\n", Options{MinCount: 1}, clean, 0},
		{"only blank lines", "fimi", "\n\n", Options{MinSupport: half}, "", 0},
		{"padded CSV", "basket", "a,b,,\na,,,\n", Options{MinCount: 1}, "a (2); b (1); a b (1)", 0},
		{"quantities", "onehot", "a,b\n2,3\n1,0\n0,0\n", Options{MinSupport: half}, "a (2)", 0},
	}
}

func (p pitfall) check(t *testing.T, m method, in Input) {
	t.Helper()
	in.Format = p.format
	lines := m.lines(t, in, p.options, Output{Sort: true})
	if got := strings.Join(lines, "; "); p.results == 0 && got != p.want || p.results > 0 && len(lines) != p.results {
		t.Errorf("%s, %+v: got %d results %.200q; want %d or %q", p.name, m, len(lines), got, p.results, p.want)
	}
}

func TestPitfalls(t *testing.T) {
	for _, p := range pitfalls() {
		for _, m := range []method{{ranks: 1}, {ranks: 3}, {ranks: 2, passes: true}} {
			p.check(t, m, Input{Path: writeFile(t, p.text)})
		}
	}
}

func TestPitfallsOnDrives(t *testing.T) {
	cluster := startCluster(t, 3)
	for _, p := range pitfalls() {
		path := writeFile(t, p.text)
		// Drives count these only once they are packed.
		if p.format != "fimi" || p.name == "CR" || p.name == "no hidden limit on size" {
			path = packedCopy(t, Input{Path: path, Format: p.format})
		}
		p.options.Placement = jobs.OnDrives
		p.check(t, method{ranks: 1}, cluster.put(t, path, 4<<10))
	}
	in := cluster.put(t, writeFile(t, badText()), 4<<10)
	_, err := method{ranks: 3}.run(t, in, Options{MinCount: 1, Placement: jobs.OnDrives}, Output{})
	checkBadLine(t, err)
}

func badText() string { return strings.Repeat(strings.Repeat("1 2 3\n", 400_000)+"4 5.5 6\n", 2) }

func checkBadLine(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, errs.Invalid) || !strings.Contains(err.Error(), `baskets: line 400001: "5.5"`) {
		t.Errorf("got %v, want the file, the first bad line and its word", err)
	}
}

func TestBadLineIsNamed(t *testing.T) {
	in := Input{Path: writeFile(t, badText())}
	for _, ranks := range []int{1, 3} {
		_, err := method{ranks: ranks}.run(t, in, Options{MinCount: 1}, Output{})
		checkBadLine(t, err)
	}
}

func TestBadOptionsAreRefused(t *testing.T) {
	for want, o := range map[string]Options{
		"above 0":                              {MinSupport: new(big.Rat)},
		"--min-count 10 for a number":          {MinSupport: big.NewRat(10, 1)},
		"--min-support 10% for a percentage":   {MinSupport: big.NewRat(10, 1)},
		"exactly one":                          {MinCount: 1, Top: 1},
		"one of --min-support, --min-count an": {},
		"1 or more":                            {MinCount: -1},
		"depends on a threshold":               {Top: 5, Target: Maximal},
		"need --target rules":                  {MinCount: 1, MinConfidence: big.NewRat(1, 2)},
		"such as 80%":                          {MinCount: 1, Target: Rules, MinConfidence: big.NewRat(80, 1)},
		"--max-p-value":                        {MinCount: 1, Target: Rules, MaxPValue: math.NaN()},
		"above --max-size":                     {MinCount: 1, MinSize: 3, MaxSize: 2},
		"--target must":                        {MinCount: 1, Target: "open"},
	} {
		if _, err := Run(t.Context(), nil, Input{Path: "unread"}, o, Output{}); !errors.Is(err, errs.Invalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", o, err, want)
		}
	}
}

// heapWatcher is a writer that notes the most live memory it sees.
type heapWatcher struct {
	bytes, next int64
	peak        uint64
	stop        func() // is called at the tenth look, if not nil
	looks       int
}

func liveHeap() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func (w *heapWatcher) Write(p []byte) (int, error) {
	if w.bytes += int64(len(p)); w.bytes >= w.next {
		w.next, w.peak = 2*w.bytes, max(w.peak, liveHeap())
		if w.looks++; w.looks == 10 && w.stop != nil {
			w.stop()
		}
	}
	return len(p), nil
}

func TestResultsStream(t *testing.T) {
	if testing.Short() {
		t.Skip("writes hundreds of megabytes")
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	before, w := liveHeap(), &heapWatcher{stop: cancel}
	_, err := Run(ctx, nil, Input{Path: writeFile(t, longBasket(28))}, Options{MinCount: 1}, Output{Writer: w})
	if !errors.Is(err, context.Canceled) || w.bytes < 64<<20 || w.peak > before+32<<20 {
		t.Errorf("all sets of 28 items: %v after %d bytes, with a heap that grew from %d to %d", err, w.bytes, before, w.peak)
	}
	w = new(heapWatcher)
	summary, err := Run(t.Context(), nil, Input{Path: writeFile(t, longBasket(12))}, Options{MinCount: 1, Target: Rules, MinConfidence: new(big.Rat)}, Output{Writer: w})
	if err != nil || summary.Results != 523_250 || w.peak > before+16<<20 {
		t.Errorf("all rules of 12 items: %v, %d rules, with a heap that grew from %d to %d", err, summary.Results, before, w.peak)
	}
}

func TestKeptResultsRespectTheBudget(t *testing.T) {
	in := Input{Path: writeFile(t, longBasket(28))}
	for _, o := range []Options{{MinCount: 1}, {MinCount: 1, Target: Rules}, {Top: 1 << 30}} {
		o.Memory = 32 << 20
		if _, err := Run(t.Context(), nil, in, o, Output{Sort: true}); !errors.Is(err, errs.Limit) || !strings.Contains(err.Error(), "--memory") {
			t.Errorf("%+v: got %v, want the limit", o, err)
		}
	}
}

func TestCallersErrorEndsTheRun(t *testing.T) {
	enough := errors.New("enough")
	in := Input{Path: writeFile(t, longBasket(40)+"1 2 3\n2 3 4\n")}
	for _, m := range []method{{ranks: 1}, {ranks: 3}, {ranks: 3, passes: true}} {
		_, err := m.run(t, in, Options{MinCount: 1, Target: Closed}, Output{Itemset: func(Itemset) error { return enough }})
		if !errors.Is(err, enough) {
			t.Errorf("%+v: got %v", m, err)
		}
	}
}

func TestNamesStayText(t *testing.T) {
	in := Input{Path: writeFile(t, "=1+1,\"a,b\",\"say \"\"hi\"\"\",x;@y,<b>é\\\n"), Format: "basket", Separator: "comma"}
	for format, want := range map[string]string{
		"text":  `<b>é\ =1+1 a,b "say \"hi\"" x;@y (1)`,
		"csv":   `"{<b>é\,=1+1,""a,b"",""say \""hi\"""",""x\x3b@y""}",1,1`,
		"jsonl": `{"items": ["<b>é\\", "=1+1", "a,b", "say \"hi\"", "x;@y"], "count": 1, "support": 1}`,
	} {
		lines := method{}.lines(t, in, Options{MinCount: 1, Target: Maximal}, Output{Format: format, Sort: true})
		if got := lines[len(lines)-1]; got != want {
			t.Errorf("%s: got %s, want %s", format, got, want)
		}
	}
	for _, target := range []Target{All, Rules} {
		lines := method{}.lines(t, in, Options{MinCount: 1, Target: target}, Output{Format: "csv", Sort: true})
		rows, err := csv.NewReader(strings.NewReader(strings.Join(lines, "\n"))).ReadAll()
		if err != nil || len(rows) < 32 {
			t.Fatalf("%s: %d rows, %v", target, len(rows), err)
		}
		for _, row := range rows {
			for _, field := range row {
				if strings.ContainsAny(field[:1], "=+-@\t\r") {
					t.Errorf("the field %q could be a formula", field)
				}
			}
		}
	}
}

// The figures are worked out from the table 3, 1 / 2, 4 of baskets with and without
// each side.
func TestRuleMeasuresInJSON(t *testing.T) {
	in := Input{Path: writeFile(t, strings.Repeat("1 2\n", 3)+"1\n2\n2\n3\n3\n3\n3 4\n")}
	lines := method{}.lines(t, in, Options{MinCount: 1, Target: Rules, MinConfidence: big.NewRat(3, 4)}, Output{Format: "jsonl", Sort: true})
	var certain, likely map[string]any
	if len(lines) != 2 || json.Unmarshal([]byte(lines[0]), &certain) != nil || json.Unmarshal([]byte(lines[1]), &likely) != nil {
		t.Fatalf("want two lines of JSON, got %q", lines)
	}
	if conviction, ok := certain["conviction"]; !ok || conviction != nil {
		t.Errorf("an infinite conviction is %v, want null", conviction)
	}
	for name, want := range map[string]float64{
		"count": 3, "support": 0.3, "confidence": 0.75, "lift": 1.5, "leverage": 0.1,
		"conviction": 2, "jaccard": 0.5, "kulczynski": 0.675, "p_value": 55.0 / 210,
	} {
		if got, _ := likely[name].(float64); math.Abs(got-want) > 1e-5 {
			t.Errorf("%s is %v, want %v", name, likely[name], want)
		}
	}
}
