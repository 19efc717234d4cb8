package bench

import (
	"context"
	"io"
	"strings"
	"testing"
)

func TestContendersTakeTurnsAfterAWarmUp(t *testing.T) {
	l := &lab{Options: Options{Repeats: 3, Log: io.Discard}, report: new(Report)}
	var order string
	scripted := func(name string, slow bool, values ...float64) contender {
		return contender{name: name, slow: slow, turn: func(context.Context) (value float64, _ error) {
			order += name
			value, values = values[0], values[1:]
			return value, nil
		}}
	}
	medians, err := l.measure(t.Context(), "case", "s", scripted("a", false, 100, 3, 1, 2), scripted("b", true, 9, 7, 8))
	if err != nil || order != "aababab" || medians["a"] != 2 || medians["b"] != 8 {
		t.Fatalf("order %q, medians %v, error %v", order, medians, err)
	}
	l.atLeast("speed-up", medians["b"]/medians["a"], 5)
	var text strings.Builder
	if err := l.report.WriteText(&text); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"1 to 3", "at least 5", "MISSED"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("the report lacks %q:\n%s", want, &text)
		}
	}
}
