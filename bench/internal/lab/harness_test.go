package lab

import (
	"context"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// scripted returns a contender whose turns take so long, and that adds its name to order.
func scripted(order *string, name string, takes time.Duration, values ...float64) Contender {
	return Contender{Name: name, Turn: func(context.Context) (value float64, _ error) {
		time.Sleep(takes)
		*order += name
		value, values = values[0], values[1:]
		return value, nil
	}}
}

func TestContendersTakeTurnsAfterAWarmUp(t *testing.T) {
	l := newLab("test", Options{Repeats: 3})
	synctest.Test(t, func(t *testing.T) {
		var order string
		slow := scripted(&order, "b", time.Minute, 9, 7, 8)
		slow.Slow, slow.Turns = true, 1
		medians, err := l.Measure(t.Context(), "case", "s", scripted(&order, "a", time.Minute, 100, 3, 1, 2), slow)
		if err != nil || order != "aababab" || medians["a"] != 2 || medians["b"] != 8 {
			t.Fatalf("order %q, medians %v, error %v", order, medians, err)
		}
		l.AtLeast("speed-up", medians["b"]/medians["a"], 5)
	})
	var text strings.Builder
	if err := l.Report.WriteText(&text); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"1 to 3", "at least 5", "MISSED"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("the report lacks %q:\n%s", want, &text)
		}
	}
}

func TestTimeBoundsTheTurnsByDefault(t *testing.T) {
	l := newLab("test", Options{})
	synctest.Test(t, func(t *testing.T) {
		var order string
		peer := scripted(&order, "p", 0, 5)
		peer.Slow, peer.Turns = true, 1
		_, err := l.Measure(t.Context(), "case", "s",
			scripted(&order, "a", time.Second, 100, 1, 2, 3), scripted(&order, "b", 4*time.Second, 1, 2), scripted(&order, "c", time.Minute, 1), peer)
		if err != nil || order != "abcabpaa" {
			t.Fatalf("order %q, error %v", order, err)
		}
	})
	if got := l.Counted("a", []float64{0, 1, 2, 3}); !slices.Equal(got, []float64{1, 2, 3}) {
		t.Errorf("the counted turns are %v", got)
	}
}

func TestExperimentsOfOneRunShareATurn(t *testing.T) {
	t.Setenv(SharedVariable, t.TempDir())
	calls := 0
	for i, c := range []struct {
		key           string
		repeats, want int
	}{{"a", 0, 1}, {"a", 0, 1}, {"b", 0, 2}, {"a", 3, 3}} {
		got, err := Once(newLab("test", Options{Repeats: c.repeats}), c.key, func() (int, error) { calls++; return calls, nil })
		if got != c.want || err != nil {
			t.Errorf("call %d gives %d, %v", i, got, err)
		}
	}
}
