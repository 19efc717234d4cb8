package page

import (
	"math"
	"slices"
	"strconv"

	"github.com/nasd/nasd/bench/internal/result"
)

// scale maps values to coordinates.
type scale struct {
	low, high   float64 // values
	from, to    float64 // their coordinates
	logarithmic bool
	ticks       []float64
}

func (s scale) at(value float64) float64 {
	share := (value - s.low) / (s.high - s.low)
	if s.logarithmic {
		share = math.Log(value/s.low) / math.Log(s.high/s.low)
	}
	return math.Round(10*(s.from+share*(s.to-s.from))) / 10
}

// newScale covers the values with round ticks. It includes zero, unless the
// greatest is over widest times the least: then it is logarithmic.
func newScale(values []float64, widest, from, to float64) scale {
	least, most := slices.Min(values), slices.Max(values)
	s := scale{from: from, to: to, logarithmic: least > 1e-30 && most > widest*least}
	if s.logarithmic {
		first, last := int(math.Floor(math.Log10(least))), int(math.Ceil(math.Log10(most)))
		s.low, s.high = math.Pow10(first), math.Pow10(last)
		for power := first; power <= last; power += 1 + (last-first)/8 {
			s.ticks = append(s.ticks, math.Pow10(power))
		}
		return s
	}
	least, most = min(least, 0), max(most, 0)
	if most-least < 1e-30 {
		most = 1
	}
	step := roundStep((most - least) / 6)
	for i := math.Floor(least / step); ; i++ {
		if s.ticks = append(s.ticks, i*step+0); i*step >= most {
			break
		}
	}
	s.low, s.high = s.ticks[0], s.ticks[len(s.ticks)-1]
	return s
}

// roundStep returns the least of 1, 2 and 5 times a power of ten that reaches rough.
func roundStep(rough float64) float64 {
	power := math.Pow10(int(math.Floor(math.Log10(rough))))
	for _, factor := range []float64{1, 2, 5} {
		if factor*power >= rough {
			return factor * power
		}
	}
	return 10 * power
}

// newSweepScale has its ticks at the measured values, where their labels have room.
func newSweepScale(values []float64, from, to float64) scale {
	const widest, labelWidth = 64, 14
	s := newScale(values, widest, from, to)
	values = slices.Compact(slices.Sorted(slices.Values(values)))
	if last := values[len(values)-1]; last > s.low {
		s.high = last
	}
	if s.logarithmic {
		s.low = values[0]
	}
	s.ticks = nil
	for _, v := range values {
		if n := len(s.ticks); n == 0 || s.at(v)-s.at(s.ticks[n-1]) >= labelWidth*max(1, float64(len(tickLabel(v)))*0.6) {
			s.ticks = append(s.ticks, v)
		}
	}
	return s
}

// tickLabel shortens multiples of 1024, which are sizes.
func tickLabel(value float64) string {
	for i, unit := range []float64{1 << 30, 1 << 20, 1 << 10} {
		if n := value / unit; n >= 1 && n < 1024 && n == math.Trunc(n) && math.Mod(value, 1000) != 0 {
			return strconv.Itoa(int(n)) + []string{"Gi", "Mi", "Ki"}[i]
		}
	}
	return result.Format(value)
}
