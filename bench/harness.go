package bench

import (
	"context"
	"fmt"
	"time"

	"github.com/nasd/nasd/bench/internal/result"
)

// Unless the user counts the turns out, time bounds them.
const (
	defaultRepeats = 3
	// longTurn is the time from which a first turn counts, since warming up is little of it.
	longTurn = 2 * time.Second
	// enough is the time after which a contender gets no more turns in a case.
	enough = 6 * time.Second
)

// A contender is one way of doing a case's work.
type contender struct {
	name string
	// turn does the work once, checks its result, and returns the measurement.
	turn func(context.Context) (float64, error)
	// slow marks a contender whose turn is so long that it gets no warm-up.
	slow bool
	// turns, if not zero, is how many it gets however long they take, unless the
	// user counts them out.
	turns int
}

func (c contender) hasHadEnough(turns int, spent time.Duration) bool {
	if c.turns > 0 {
		return turns >= c.turns
	}
	return spent >= enough
}

// measure gives each contender a warm-up and then up to l.Repeats turns, in rotation
// so that drift touches all alike. It records each one's figures under the
// case, and returns the medians by contender's name.
func (l *lab) measure(ctx context.Context, caseName, unit string, contenders ...contender) (map[string]float64, error) {
	return l.measureAt(ctx, caseName, result.Position{}, unit, contenders...)
}

// measureAt is measure for one point of a curve.
func (l *lab) measureAt(ctx context.Context, caseName string, at result.Position, unit string, contenders ...contender) (map[string]float64, error) {
	samples, spent := make([][]float64, len(contenders)), make([]time.Duration, len(contenders))
	for round := -1; round < l.Repeats; round++ {
		for i, c := range contenders {
			warmUp := round < 0
			if warmUp && (c.slow || l.Quick) || len(samples[i]) == l.Repeats || l.timeBoxed && c.hasHadEnough(len(samples[i]), spent[i]) {
				continue
			}
			began := time.Now()
			value, err := c.turn(ctx)
			if err != nil {
				return nil, fmt.Errorf("%s, %s: %w", at.Label(caseName), c.name, err)
			}
			if took := time.Since(began); !warmUp || l.timeBoxed && took >= longTurn {
				samples[i], spent[i] = append(samples[i], value), spent[i]+took
				l.logf("%s, %s: %s %s", at.Label(caseName), c.name, result.Format(value), unit)
			}
		}
	}
	medians := map[string]float64{}
	for i, c := range contenders {
		medians[c.name], l.turns[c.name] = l.recordAt(caseName, at, c.name, unit, samples[i]...), len(samples[i])
	}
	return medians, nil
}

// counted takes a value from each turn of a contender in the latest case, and
// drops that of the warm-up.
func (l *lab) counted(contenderName string, values []float64) []float64 {
	return values[max(len(values)-l.turns[contenderName], 0):]
}

// record adds a figure that was taken outside measure, and returns its median.
func (l *lab) record(caseName, contenderName, unit string, samples ...float64) float64 {
	return l.recordAt(caseName, result.Position{}, contenderName, unit, samples...)
}

// recordAt is record for one point of a curve.
func (l *lab) recordAt(caseName string, at result.Position, contenderName, unit string, samples ...float64) float64 {
	return l.report.AddFigure(caseName, at, contenderName, unit, samples...)
}

// atLeast records a target that is met when value reaches bound.
func (l *lab) atLeast(claim string, value, bound float64) {
	l.report.AddTarget(claim, value, result.AtLeast, bound)
}

// atMost records a target that is met when value does not pass bound.
func (l *lab) atMost(claim string, value, bound float64) {
	l.report.AddTarget(claim, value, result.AtMost, bound)
}

// note adds a remark on method to the report. If it says "left out", the summary
// of a whole run repeats it.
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
