package output

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/nasd/nasd/apps/mine/internal/sets"
)

// The printer edits lines where a plain one would sort and join. Groups here begin
// alike or not, and are short or long, and so are the names.
func TestPrinterMatchesPlainJoining(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for round := range 45 {
		names := []string{""}
		for item := range 70 {
			names = append(names, fmt.Sprint(item)+strings.Repeat("x", random.IntN([]int{1, 40, 3000}[round/3%3])))
		}
		sizes := sets.Sizes{Min: 1 + random.IntN(4), Max: []int{5, 52, 100}[random.IntN(3)]}
		var text strings.Builder
		var want []string
		stream, lines := NewStream(&text, Format(round%3), names, 7), 0
		printer := stream.NewPrinter(sizes, func(n int64) error { lines += int(n); return nil })
		plain := sets.Each{Sizes: sizes, Use: func(s sets.Set) error {
			want = append(want, string(stream.appendClosing(stream.appendItems([]byte(stream.opening), s.Items), s.Count)))
			return nil
		}}
		order := make([]uint32, 70)
		for i := range order {
			order[i] = uint32(i + 1)
		}
		for range 20 {
			rest := order[random.IntN([]int{4, 60}[random.IntN(2)]):]
			random.Shuffle(len(rest), func(a, b int) { rest[a], rest[b] = rest[b], rest[a] })
			n, count := random.IntN(7), 1+1024*random.Int64N(3)
			if random.IntN(4) == 0 {
				n += maxKept - 3
			}
			for _, sink := range []sets.Sink{printer, &plain} {
				if err := sink.Take(order[:n], order[n:][:n*n%9], count); err != nil {
					t.Fatal(err)
				}
			}
		}
		err := printer.Flush()
		if slices.Sort(want); err != nil || lines != len(want) || !slices.Equal(slices.Sorted(strings.Lines(text.String())), want) {
			t.Fatalf("round %d: %d lines differ from the %d wanted (%v)", round, lines, len(want), err)
		}
	}
}
