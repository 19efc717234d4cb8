package result

import "math"

// welch returns the difference of two means, and the half-width of its 99%
// confidence interval by Welch's t-test.
func welch(a, b []float64) (difference, margin float64) {
	meanA, errorA := meanAndSquaredError(a)
	meanB, errorB := meanAndSquaredError(b)
	if errorA+errorB == 0 {
		return meanB - meanA, 0
	}
	shareA, shareB := errorA/(errorA+errorB), errorB/(errorA+errorB)
	freedom := 1 / (shareA*shareA/float64(max(len(a)-1, 1)) + shareB*shareB/float64(max(len(b)-1, 1)))
	return meanB - meanA, studentT99(freedom) * math.Sqrt(errorA+errorB)
}

func meanAndSquaredError(values []float64) (mean, squaredError float64) {
	n := float64(len(values))
	for _, v := range values {
		mean += v / n
	}
	for _, v := range values {
		squaredError += (v - mean) * (v - mean) / max(n-1, 1) / n
	}
	return mean, squaredError
}

// studentT99 is the two-sided 99% point of Student's t, rounded towards caution.
func studentT99(freedom float64) float64 {
	table := [...]float64{63.66, 9.925, 5.841, 4.604, 4.032, 3.707, 3.499, 3.355, 3.250, 3.169}
	if row := int(freedom + 1e-9); row <= len(table) {
		return table[max(row, 1)-1]
	}
	return 2.576 + 5.93/freedom
}
