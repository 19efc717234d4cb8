package result

import (
	"math/rand/v2"
	"strings"
	"testing"
)

func runOf(unit string, speed float64, samples ...float64) *Report {
	r := &Report{Experiment: "test", Machine: Machine{Speed: speed}}
	r.AddFigure("case", Position{}, "nasd", unit, samples...)
	return r
}

func verdictOf(t *testing.T, before, after []*Report) Verdict {
	c, err := Compare(before, after, 0.05)
	if err != nil || len(c.Changes) != 1 {
		t.Fatalf("%+v, %v", c, err)
	}
	return c.Changes[0].Verdict
}

func TestVerdicts(t *testing.T) {
	for _, c := range []struct {
		unit    string
		speed   float64
		samples []float64
		want    Verdict
	}{
		{"MB/s", 1, []float64{119, 120, 121}, Better},
		{"files/s", 1, []float64{79, 80, 81}, Worse},
		{"ns/B", 1, []float64{119, 120, 121}, Worse},
		{"MiB", 1, []float64{79, 80, 81}, Better},
		{"requests", 1, []float64{119, 120, 121}, Changed},
		{"MB/s", 1, []float64{104, 104, 104}, Same},
		{"MB/s", 1, []float64{70, 130, 190}, Noise},
		{"MB/s", 1, []float64{200}, Untested},
		{"MB/s", 0.8, []float64{79, 80, 81}, Drift},
		{"s", 0.8, []float64{124, 125, 126}, Drift},
		{"MB/s", 0.8, []float64{49, 50, 51}, Worse},
		{"MB/s", 1.2, []float64{79, 80, 81}, Worse},
		{"MiB", 0.8, []float64{124, 125, 126}, Worse},
	} {
		if got := verdictOf(t, []*Report{runOf(c.unit, 1, 99, 100, 101)}, []*Report{runOf(c.unit, c.speed, c.samples...)}); got != c.want {
			t.Errorf("%+v: %s", c, got)
		}
	}
}

func TestRunsThatDisagreeOutweighTheirSteadyTurns(t *testing.T) {
	steady := func(medians ...float64) (runs []*Report) {
		for _, m := range medians {
			runs = append(runs, runOf("MB/s", 1, m, m, m, m, m, m, m, m, m, m))
		}
		return runs
	}
	if got := verdictOf(t, steady(80, 100, 120), steady(100, 120, 140)); got != Noise {
		t.Error(got)
	}
}

func TestFalseAlarmsAreRareAndRealChangesFound(t *testing.T) {
	const trials = 2000
	rng := rand.New(rand.NewPCG(1, 2))
	noisy := func(mean, deviation float64) []*Report {
		draw := func() float64 { return mean + deviation*rng.NormFloat64() }
		return []*Report{runOf("MB/s", 1, draw(), draw(), draw())}
	}
	alarms, found := 0, 0
	for range trials {
		if v := verdictOf(t, noisy(100, 15), noisy(100, 15)); v == Better || v == Worse {
			alarms++
		}
		if verdictOf(t, noisy(100, 2), noisy(75, 2)) == Worse {
			found++
		}
	}
	if alarms > trials/100 || found < trials*9/10 {
		t.Errorf("of %d trials, %d false alarms and %d changes found", trials, alarms, found)
	}
}

func TestComparisonNamesWhatOnlyOneSideHas(t *testing.T) {
	before, after := runOf("s", 1, 1, 1), runOf("ms", 1, 1, 1)
	before.AddTarget("fast", 3, AtLeast, 2)
	after.AddTarget("fast", 1, AtLeast, 2)
	after.Quick = true
	c, err := Compare([]*Report{before, {Experiment: "gone\x1b[2J"}}, []*Report{after}, 0.05)
	var text strings.Builder
	if err != nil || c.WriteText(&text) != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"1 added, 1 removed", "gone [2J is only on the old side", "fast: now MISSED", "different conditions"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("no %q in:\n%s", want, &text)
		}
	}
	if _, err := Compare([]*Report{before}, []*Report{{Experiment: "other"}}, 0.05); err == nil {
		t.Error("reports with nothing in common were compared")
	}
}
