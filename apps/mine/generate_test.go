package mine

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/nasd/nasd/internal/errs"
)

func generate(t *testing.T, options GenerateOptions) string {
	t.Helper()
	var text bytes.Buffer
	if err := Generate(t.Context(), &text, options); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func TestGenerateIsRepeatable(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(3))
	want := generate(t, GenerateOptions{Size: 4_500_000, Seed: 1})
	if sum := fmt.Sprintf("%x", sha256.Sum256([]byte(want))); sum != "3bf2dd90fe0ec50311b990555e9666f4bfd1d3c5957a6c07340e43c9b391f791" {
		t.Errorf("the bytes have changed, and with them every benchmark's data: %s", sum)
	}
	runtime.GOMAXPROCS(1)
	for _, size := range []int{0, 1, 1000, 2<<20 + 1000} {
		got := generate(t, GenerateOptions{Size: int64(size), Seed: 1})
		if !strings.HasPrefix(want, got) || len(got) < size || size > 0 && strings.IndexByte(got[size-1:], '\n') != len(got)-size {
			t.Errorf("size %d: %d bytes that are not the first whole baskets", size, len(got))
		}
	}
	if strings.HasPrefix(want, generate(t, GenerateOptions{Size: 1000, Seed: 2})) {
		t.Error("another seed gives the same baskets")
	}
}

func TestGenerateHasItsShape(t *testing.T) {
	for _, c := range []struct {
		options GenerateOptions
		items   int
		mean    float64
	}{
		{GenerateOptions{}, 1000, 10},
		{GenerateOptions{Items: 50_000, BasketSize: 40, PatternSize: 6}, 50_000, 40},
		{GenerateOptions{Items: 1, Patterns: 1}, 1, 1},
	} {
		c.options.Size = 100_000
		baskets, total := 0, 0
		for line := range strings.Lines(generate(t, c.options)) {
			items := []int{-1}
			for _, field := range strings.Fields(line) {
				item, _ := strconv.Atoi(field)
				items = append(items, item)
			}
			if len(items) == 1 || !slices.IsSorted(items) || len(slices.Compact(items)) != len(items) || slices.Max(items) >= c.items {
				t.Fatalf("%+v: the basket %q", c.options, line)
			}
			baskets, total = baskets+1, total+len(items)-1
		}
		if mean := float64(total) / float64(baskets); math.Abs(mean/c.mean-1) > 0.1 {
			t.Errorf("%+v: a basket has %.1f items on average", c.options, mean)
		}
	}
	if err := Generate(t.Context(), io.Discard, GenerateOptions{BasketSize: math.NaN()}); !errors.Is(err, errs.Invalid) {
		t.Errorf("a size that is no number: %v", err)
	}
}
