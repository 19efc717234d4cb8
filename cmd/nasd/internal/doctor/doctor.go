// Package doctor checks what nasd needs of a machine and a cluster, and says
// what to do about each lack. It changes nothing.
package doctor

import (
	"context"
	"fmt"
	"slices"
)

// Verdict is the outcome of a check.
type Verdict string

// The verdicts.
const (
	OK      Verdict = "ok"
	Warning Verdict = "warning" // a feature is out of reach, or will be slow
	Failure Verdict = "failure" // the cluster cannot be used, or not safely
)

// Finding is the result of one check.
type Finding struct {
	Check   string  `json:"check"`
	Verdict Verdict `json:"verdict"`
	Detail  string  `json:"detail"`
	Advice  string  `json:"advice,omitempty"`
}

func fine(check, format string, args ...any) Finding {
	return Finding{Check: check, Verdict: OK, Detail: fmt.Sprintf(format, args...)}
}

// Examine runs every check. The command twoRanks launches a job of two ranks,
// which prints its size.
func Examine(ctx context.Context, twoRanks []string) []Finding {
	machine := []Finding{checkMPI(ctx, twoRanks), checkFUSE(), checkKernels(), checkTracing(), checkOpenFiles(), checkLockedMemory()}
	return slices.Concat(machine, checkCluster(ctx))
}
