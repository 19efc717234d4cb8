package simd

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestBitmapsMatchPortable(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for words := Lanes; words <= 300; words += Lanes {
		a, b := make([]uint64, words+1)[1:], make([]uint64, words)
		for i := range a {
			a[i], b[i] = random.Uint64(), random.Uint64()
			if words%3 == 0 {
				a[i], b[i] = ^uint64(0), ^uint64(0)
			}
		}
		want, counted := make([]uint64, words+1), make([]uint64, words+1)
		n := andCountPortable(want, a, b)
		if AndCount(counted, a, b) != n || Count(a, b) != n || countPortable(a, b) != n ||
			!slices.Equal(counted, want) {
			t.Fatalf("%d words: results differ", words)
		}
	}
}

func modelCodes(text string) (codes []uint32) {
	for line := range strings.SplitSeq(strings.ReplaceAll(text, "\r", "\n"), "\n") {
		for _, field := range strings.Fields(line) {
			code := uint32(0)
			for _, digit := range field[max(0, len(field)-8):] {
				code = code*10 + uint32(digit-'0') + 1
			}
			codes = append(codes, code)
		}
		codes = append(codes, 0)
	}
	return codes
}

func TestCodesMatchModel(t *testing.T) {
	if !Accelerated() {
		t.Skip("no assembly runs on this processor")
	}
	random, tokenizer := rand.New(rand.NewPCG(3, 4)), new(Tokenizer)
	texts := []string{strings.Repeat("\n", MaxText), strings.Repeat("1\n", MaxText/2), strings.Repeat("9", MaxText)}
	for length := range 2000 {
		alphabet := []string{"0123456789 ", "019 \t\r\n", "1\n"}[length%3]
		text := make([]byte, length%400)
		for i := range text {
			text[i] = alphabet[random.IntN(len(alphabet))]
		}
		texts = append(texts, string(text))
	}
	for _, text := range texts {
		codes, largest, ok := tokenizer.Codes([]byte(text))
		if want := modelCodes(text); !ok || !slices.Equal(codes, want) || largest != slices.Max(want) {
			t.Fatalf("%q: got %v, largest %d, ok %v; want %v", text, codes, largest, ok, want)
		}
	}
	for b := range 256 {
		for at := range 130 {
			text := []byte(strings.Repeat("1 ", 65))
			text[at] = byte(b)
			if _, _, ok := tokenizer.Codes(text); ok != strings.ContainsRune("0123456789 \t\r\n", rune(b)) {
				t.Fatalf("byte %#x at %d: ok is %v", b, at, ok)
			}
		}
	}
}

func nearlyCarrying(n int) Cells { return Cells{make([]uint32, n), slices.Repeat([]uint8{250}, n)} }

func TestPairsMatchPortable(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	var counter PairCounter
	for range 200 {
		items := 1 + random.IntN(70)
		bases, entries := []int32{Skip}, []uint32(nil)
		for item := range items {
			if bases = append(bases, int32(item*items-1)); random.IntN(5) == 0 {
				bases[item+1] = Skip
			}
		}
		for range random.IntN(40) {
			for _, item := range random.Perm(items)[:random.IntN(items+1)] {
				entries = append(entries, uint32(item+1))
			}
			entries = append(entries, 0)
		}
		got, want := nearlyCarrying(items*items), nearlyCarrying(items*items)
		counter.Count(got, entries, bases)
		countPairsPortable(want, entries, bases)
		got.Settle()
		if want.Settle(); !slices.Equal(got.High, want.High) {
			t.Fatalf("counts of %v differ", entries)
		}
	}
}

func TestRowsMatchPortable(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	for range 300 {
		entries := make([]uint32, 1+random.IntN(300), 300+Overrun)
		var starts []uint32
		for i := range entries {
			entries[i] = random.Uint32N(30)
			starts = append(starts, random.Uint32N(uint32(len(entries))))
		}
		until := entries[len(entries)-1]
		got := AppendRows(make([]uint32, 1, 1+random.IntN(40)), entries, starts, until)
		if want := appendRowsPortable([]uint32{0}, entries, starts, until); !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
}

func TestNarrowThenWiden(t *testing.T) {
	for n := range 70 {
		want, narrow, got := make([]uint32, n+1), make([]uint16, n+1), make([]uint32, n+1)
		for i := range n {
			want[i] = 65535 - uint32(i*929)
		}
		Narrow(narrow, want[:n])
		if Widen(got, narrow[:n]); !slices.Equal(got, want) || n > 0 && narrow[n-1] != uint16(want[n-1]) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
}
