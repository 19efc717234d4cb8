package bench

import (
	"context"
	"fmt"
	"slices"
	"time"
)

// A contender is one way of doing a case's work.
type contender struct {
	name string
	// turn does the work once, checks its result, and returns the measurement.
	turn func(context.Context) (float64, error)
	// slow marks a contender whose turn is so long that it gets no warm-up.
	slow bool
}

// measure gives each contender a warm-up and then l.Repeats turns, in rotation
// so that drift touches all alike. It records each one's figures under the
// case, and returns the medians by contender's name.
func (l *lab) measure(ctx context.Context, caseName, unit string, contenders ...contender) (map[string]float64, error) {
	samples := make([][]float64, len(contenders))
	for round := -1; round < l.Repeats; round++ {
		for i, c := range contenders {
			if round < 0 && (c.slow || l.Quick) {
				continue
			}
			value, err := c.turn(ctx)
			if err != nil {
				return nil, fmt.Errorf("%s, %s: %w", caseName, c.name, err)
			}
			if round >= 0 {
				samples[i] = append(samples[i], value)
				l.logf("%s, %s: %s %s", caseName, c.name, formatFigure(value), unit)
			}
		}
	}
	medians := map[string]float64{}
	for i, c := range contenders {
		medians[c.name] = l.record(caseName, c.name, unit, samples[i]...)
	}
	return medians, nil
}

// record adds a figure that was taken outside measure, and returns its median.
func (l *lab) record(caseName, contenderName, unit string, samples ...float64) float64 {
	sorted := slices.Sorted(slices.Values(samples))
	n := len(sorted)
	median := (sorted[(n-1)/2] + sorted[n/2]) / 2
	l.report.Figures = append(l.report.Figures, Figure{caseName, contenderName, unit, median, sorted[0], sorted[n-1], samples})
	return median
}

// atLeast records a target that is met when value reaches bound.
func (l *lab) atLeast(claim string, value, bound float64) {
	l.report.Targets = append(l.report.Targets, Target{claim, value, "at least", bound, value >= bound})
}

// atMost records a target that is met when value does not pass bound.
func (l *lab) atMost(claim string, value, bound float64) {
	l.report.Targets = append(l.report.Targets, Target{claim, value, "at most", bound, value <= bound})
}

// note adds a remark on method, or on something left out, to the report.
func (l *lab) note(format string, args ...any) {
	l.report.Notes = append(l.report.Notes, fmt.Sprintf(format, args...))
}

func (l *lab) logf(format string, args ...any) { fmt.Fprintf(l.Log, format+"\n", args...) }

// megabytesPerSecond times work that moves the given number of bytes.
func megabytesPerSecond(bytes int64, work func() error) (float64, error) {
	began := time.Now()
	err := work()
	return float64(bytes) / 1e6 / time.Since(began).Seconds(), err
}
