package packed

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/nasd/nasd/internal/errs"
)

func write(t testing.TB, baskets [][]string) []byte {
	t.Helper()
	var file bytes.Buffer
	w := NewWriter(&file)
	for _, basket := range baskets {
		var numbers []uint32
		for _, name := range basket {
			number, err := w.Item([]byte(name))
			if err != nil {
				t.Fatal(err)
			}
			numbers = append(numbers, number)
		}
		if err := w.Add(numbers); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func read(file []byte) (baskets [][]string, err error) {
	names, err := Names(bytes.NewReader(file), int64(len(file)))
	if err != nil {
		return nil, err
	}
	var basket []string
	for block := range slices.Chunk(file, BlockSize) {
		entries, bound, err := Decode(block, nil)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			switch {
			case entry > bound:
				return nil, fmt.Errorf("entry %d is above the bound %d", entry, bound)
			case entry == 0:
				slices.Sort(basket)
				baskets, basket = append(baskets, basket), nil
			default:
				basket = append(basket, names[entry])
			}
		}
	}
	return baskets, nil
}

func TestRoundTrip(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, c := range []struct{ items, baskets int }{{1, 0}, {1, 300_000}, {200, 20_000}, {70_000, 20_000}} {
		var baskets, want [][]string
		for range c.baskets {
			var basket []string
			for range random.IntN(min(12, c.items+2)) {
				basket = append(basket, fmt.Sprint("item ", random.IntN(c.items)))
			}
			baskets, want = append(baskets, basket), append(want, slices.Compact(slices.Sorted(slices.Values(basket))))
		}
		got, err := read(write(t, baskets))
		if err != nil || !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("%+v: read %d baskets (%v), which differ from the %d written", c, len(got), err, len(want))
		}
	}
}

func TestEveryWidthFillsABlock(t *testing.T) {
	for width := uint(1); width <= maxWidth; width++ {
		want := make([]uint32, payloadSize*8/width)
		for i := range want[1:] {
			want[i] = uint32(i*2654435761) >> (32 - width)
		}
		block := make([]byte, BlockSize)
		pack(block[headerSize:], want, width)
		header{kind: kindBaskets, width: uint8(width), length: len(want)}.seal(block)
		if got, _, err := Decode(block, nil); err != nil || !slices.Equal(got, want) {
			t.Errorf("width %d: entries differ (%v)", width, err)
		}
	}
}

// The fixture is the start of each block of a file that version 1 wrote.
func TestVersion1StaysReadable(t *testing.T) {
	var file []byte
	for _, start := range []string{
		"894e415344504b0a010001026b2a1e92060000000000000000000000000000004903",
		"894e415344504b0a0100030081748bea0d00000001000000000001000000000003746561046d696c6b036a616d",
	} {
		block := make([]byte, BlockSize)
		if _, err := hex.Decode(block, []byte(start)); err != nil {
			t.Fatal(err)
		}
		file = append(file, block...)
	}
	if got, err := read(file); err != nil || fmt.Sprint(got) != "[[milk tea] [jam tea]]" {
		t.Errorf("read %v, %v", got, err)
	}
}

func TestDamageIsRefused(t *testing.T) {
	good := write(t, [][]string{{"tea", "milk"}, {"jam", "tea"}})
	changed := func(offset int) []byte {
		file := slices.Clone(good)
		file[offset] ^= 2
		return file
	}
	for name, c := range map[string]struct {
		file []byte
		kind errs.Kind
	}{
		"empty":         {nil, errs.Corrupt},
		"no names":      {good[:BlockSize], errs.Corrupt},
		"cut":           {good[:len(good)-1], errs.Corrupt},
		"joined":        {slices.Concat(good, good), errs.Corrupt},
		"flipped entry": {changed(headerSize), errs.Corrupt},
		"flipped name":  {changed(BlockSize + headerSize + 1), errs.Corrupt},
		"version":       {changed(8), errs.Unsupported},
	} {
		if _, err := read(c.file); !errors.Is(err, c.kind) {
			t.Errorf("%s: got %v, want %v", name, err, c.kind)
		}
	}
}

func TestLimits(t *testing.T) {
	w := NewWriter(new(bytes.Buffer))
	if _, err := w.Item([]byte(strings.Repeat("x", MaxName+1))); !errors.Is(err, errs.Limit) {
		t.Errorf("a long name: %v", err)
	}
	var basket []uint32
	for i := range MaxBasket + 1 {
		number, _ := w.Item(fmt.Append(nil, i))
		basket = append(basket, number)
	}
	if err := w.Add(basket); !errors.Is(err, errs.Limit) {
		t.Errorf("a long basket: %v", err)
	}
	if err := w.Add(basket[1:]); err != nil {
		t.Errorf("the longest basket: %v", err)
	}
}

func FuzzBlock(f *testing.F) {
	f.Add(uint8(kindBaskets), uint8(2), 6, []byte{0x49, 0x03})
	f.Add(uint8(kindLastNames), uint8(0), 4, []byte("\x03tea"))
	f.Fuzz(func(t *testing.T, kind, width uint8, length int, payload []byte) {
		block := make([]byte, BlockSize)
		copy(block[headerSize:], payload)
		header{kind: kind, width: width, length: length}.seal(block)
		_, _ = Names(bytes.NewReader(block), BlockSize)
		entries, bound, _ := Decode(block, nil)
		if len(entries) > 0 && (slices.Max(entries) > bound || entries[len(entries)-1] != 0) {
			t.Errorf("entries pass their bound %d or have no end", bound)
		}
	})
}
