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
		want, counted, plain := make([]uint64, words+1), make([]uint64, words+1), make([]uint64, words+1)
		n := andCountPortable(want, a, b)
		And(plain, a, b)
		if AndCount(counted, a, b) != n || Count(a, b) != n || countPortable(a, b) != n ||
			!slices.Equal(counted, want) || !slices.Equal(plain, want) {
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
	if !accelerated() {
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
