package mine

import (
	"slices"
	"strings"
	"testing"

	"github.com/nasd/nasd/jobs"
)

func TestASourceIsReadInPlaceOfThePath(t *testing.T) {
	for text, want := range map[string][]string{
		"1 2\n1 3\n1 2\n":              {"1 (3)", "1 2 (2)", "2 (2)"},
		"tea,jam\ntea,oats\ntea,jam\n": {"jam (2)", "jam tea (2)", "tea (3)"},
	} {
		in := Input{Path: "nasd:/absent", Source: jobs.NewSource(strings.NewReader(text), int64(len(text)))}
		if got := (method{ranks: 2}).lines(t, in, Options{MinCount: 2}, Output{}); !slices.Equal(got, want) {
			t.Errorf("%q gives %q", text, got)
		}
	}
}
