package count

import (
	"encoding/hex"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func run(t *testing.T, params []byte, text string) ([]byte, error) {
	in, err := Kernel().Start(t.Context(), params)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	if err := in.Take(0, []byte(text), io.Discard); err != nil {
		return nil, err
	}
	return in.Result()
}

// The baskets fill several blocks, and are dense in some items and sparse in
// others, so classes are counted in each of the ways.
func TestRequestsMatchTheDefinition(t *testing.T) {
	const items = 120
	random := rand.New(rand.NewPCG(1, 1))
	names := []string{""}
	for item := 1; item <= items; item++ {
		names = append(names, strconv.Itoa(item))
	}
	var text strings.Builder
	baskets := make([][items + 1]bool, 20_000)
	for i := range baskets {
		for range random.IntN(9) {
			item := 1 + random.IntN(1+random.IntN(items))
			baskets[i][item] = true
			text.WriteString(names[item] + " ")
		}
		text.WriteString("\n")
	}
	draw := func(n, among int) (list []uint32) {
		for _, item := range random.Perm(among)[:n] {
			list = append(list, uint32(item+1))
		}
		return list
	}
	var q Request
	for i := range 40 {
		c := Class{Prefix: draw(i%4, 5), Members: draw(2+random.IntN([]int{3, items - 1}[i/4%2]), items)}
		c.From = random.IntN(len(c.Members) - 1)
		if c.To = c.From + 1 + random.IntN(len(c.Members)-1-c.From); i%3 == 0 {
			for range (c.Cells() + 7) / 8 {
				c.Wanted = append(c.Wanted, byte(random.Uint32()))
			}
		}
		q = append(q, c)
	}
	everything := Class{Members: slices.Sorted(slices.Values(draw(items, items))), To: items - 1}
	q = append(q, everything, q[3])

	result, err := run(t, RequestParams(false, names, q), text.String())
	tally := NewTally(q.Cells())
	if err != nil || tally.Merge(result) != nil {
		t.Fatal(err)
	}
	for i, c := range q {
		got, want := tally.cells[q[:i].Cells():], make([]uint32, c.Cells())
		for b := range baskets {
			lacks := func(item uint32) bool { return !baskets[b][item] }
			for row := c.From; row < c.To && !slices.ContainsFunc(c.Prefix, lacks); row++ {
				for column := row + 1; column < len(c.Members) && !lacks(c.Members[row]); column++ {
					if !lacks(c.Members[column]) {
						want[c.Cell(row, column)]++
					}
				}
			}
		}
		for cell := range want {
			if got[cell] > want[cell] || c.Wants(cell) && got[cell] != want[cell] {
				t.Fatalf("class %d, cell %d: got %d, want %d", i, cell, got[cell], want[cell])
			}
		}
	}
}

func TestCountsPassThirtyTwoBits(t *testing.T) {
	const step = carryAt - 1
	tally, merged := NewTally(3), NewTally(3)
	for range 5 {
		tally.reserve(step)
		tally.cells[1] += step
	}
	result, _ := tally.Result()
	if merged.Absorb(tally); merged.Merge(result) != nil {
		t.Fatal("the result does not merge")
	}
	if got := maps.Collect(merged.AtLeast(1)); !maps.Equal(got, map[int]int64{1: 10 * step}) {
		t.Errorf("got %v", got)
	}
}

// A drive may be older or newer than its client. If these bytes must change, so
// must the kernel's name.
func TestVersion1(t *testing.T) {
	params := RequestParams(false, []string{"", "7", "8", "9"}, Request{{Prefix: []uint32{1}, Members: []uint32{2, 3}, To: 1}})
	pairs, _ := run(t, params, "7 8 9\n9 8 7\n8 9\n")
	items, _ := run(t, ItemParams(false), "7 7\n\n7\n")
	got := strings.Join([]string{Kernel().Name, hex.EncodeToString(params), hex.EncodeToString(pairs), hex.EncodeToString(items)}, " ")
	if want := "mine.count.v1 0203013701380139010101020203000100 0002 0002013702"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// FuzzKernel checks that whatever the network brings is refused or answered, and
// that an answer merges.
func FuzzKernel(f *testing.F) {
	q := Request{{Members: []uint32{1, 2, 3}, To: 2}, {Prefix: []uint32{3, 3}, Members: []uint32{2, 2, 1}, To: 3, Wanted: []byte{0xfd}}}
	f.Add(RequestParams(false, []string{"", "1", "2", "1234567"}, q), "1 2 1234567\n2 1\n", []byte{1, 1})
	f.Add(ItemParams(false), "1 x\n", []byte{0, 1, 1, '1', 1})
	f.Add(ItemParams(true), "\x89NASDPK\n", []byte{2})
	f.Add([]byte{flagRequest, 200}, "", []byte(nil))
	f.Fuzz(func(t *testing.T, params []byte, text string, foreign []byte) {
		result, err := run(t, params, text)
		if err != nil {
			return
		}
		in, _ := Kernel().Start(t.Context(), params)
		if err := in.Merge(result); err != nil {
			t.Errorf("its own result does not merge: %v", err)
		}
		_ = in.Merge(foreign)
	})
}
