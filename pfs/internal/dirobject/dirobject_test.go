package dirobject

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/errs"
)

// memory is an object that takes single spans, and counts its reads.
type memory struct {
	drive.Object
	data  []byte
	reads int
}

func (m *memory) Write(_ context.Context, list []drive.Range, from ...[]byte) error {
	m.data = append(m.data[:list[0].Offset], from[0]...)
	return nil
}

func (m *memory) Read(_ context.Context, list []drive.Range, into ...[]byte) (int64, error) {
	m.reads++
	return int64(copy(into[0], m.data[min(list[0].Offset, int64(len(m.data))):])), nil
}

var id = ID{Dir: 5, Version: 9}

func write(t testing.TB, entries []Entry) (*memory, *Reader) {
	object := &memory{}
	w := NewWriter(object, id)
	err := w.Add(t.Context(), entries)
	size, finishErr := w.Finish(t.Context())
	if err != nil || finishErr != nil || size != int64(len(object.data)) {
		t.Fatal(size, err, finishErr)
	}
	return object, NewReader(object, id, size)
}

func readAll(ctx context.Context, r *Reader) (all []Entry, err error) {
	for after := ""; ; after = all[len(all)-1].Name {
		page, more, err := r.After(ctx, after)
		if all = append(all, page...); err != nil || !more {
			return all, err
		}
	}
}

func someEntries(random *rand.Rand, count int) (entries []Entry) {
	types := []fs.FileMode{0, fs.ModeDir, fs.ModeSymlink, fs.ModeNamedPipe, fs.ModeSocket, fs.ModeDevice | fs.ModeCharDevice}
	for i := range count {
		name := fmt.Sprintf("%06d", 2*i) + strings.Repeat("\xff", random.IntN(250))
		entries = append(entries, Entry{name, random.Uint64() >> random.IntN(64), types[random.IntN(len(types))]})
	}
	return entries
}

func TestReadsWhatWasWritten(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, count := range []int{0, 1, 200, 300, 5000} {
		want := someEntries(random, count)
		object, r := write(t, want)
		if got, err := readAll(t.Context(), r); err != nil || !slices.Equal(got, want) {
			t.Fatalf("%d entries: read %d, %v", count, len(got), err)
		}
		if blocks := (len(object.data) + blockSize - 1) / blockSize; object.reads != blocks {
			t.Errorf("%d reads for %d blocks", object.reads, blocks)
		}
		for range 100 {
			next, name := random.IntN(count+1), ""
			if next > 0 {
				name = want[next-1].Name + "\xff"[:random.IntN(2)] // one that is there, or not
			}
			got, more, err := r.After(t.Context(), name)
			if end := next + len(got); err != nil || !slices.Equal(got, want[next:end]) || more != (end < count) || more && len(got) == 0 {
				t.Fatalf("after entry %d of %d: %d entries, more %v, %v", next, count, len(got), more, err)
			}
		}
	}
}

func TestDamageIsAnError(t *testing.T) {
	for name, damage := range map[string]func([]byte) []byte{
		"lost":           func([]byte) []byte { return nil },
		"last byte lost": func(b []byte) []byte { return b[:len(b)-1] },
		"end lost":       func(b []byte) []byte { return b[:blockSize] },
		"bit flipped":    func(b []byte) []byte { b[blockSize+100] ^= 1; return b },
		"block repeated": func(b []byte) []byte { copy(b[blockSize:], b[:blockSize]); return b },
	} {
		object, r := write(t, someEntries(rand.New(rand.NewPCG(1, 1)), 1000))
		object.data = damage(object.data)
		if _, err := readAll(t.Context(), r); !errors.Is(err, errs.Corrupt) {
			t.Errorf("%s: %v", name, err)
		}
	}
	object, r := write(t, nil)
	if _, err := readAll(t.Context(), NewReader(object, ID{id.Dir, id.Version + 1}, r.size)); !errors.Is(err, errs.Corrupt) {
		t.Errorf("another version: %v", err)
	}
	object.data[len(magic)] = 2
	if _, err := readAll(t.Context(), r); !errors.Is(err, errs.Unsupported) || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("another format: %v", err)
	}
}

func TestFormatStays(t *testing.T) {
	const stored = "6e646972" + "01" + "0500000000000000" + "0900000000000000" + "00000000" + "0200" +
		"ac02" + "00" + "0161" + "07" + "8020" + "03646972" + "9fa6107e"
	object, _ := write(t, []Entry{{"a", 300, 0}, {"dir", 7, fs.ModeDir}})
	if got := hex.EncodeToString(object.data); got != stored {
		t.Errorf("wrote %s", got)
	}
}

// FuzzParse signs its input, or it would never get past the checksum.
func FuzzParse(f *testing.F) {
	for _, count := range []int{0, 3} {
		object, _ := write(f, someEntries(rand.New(rand.NewPCG(1, 1)), count))
		f.Add(object.data[headerSize:len(object.data)-sumSize], uint16(count))
	}
	f.Fuzz(func(t *testing.T, body []byte, count uint16) {
		_, _ = parseBlock(body, id, 0)
		block := append(appendHeader(nil, id, 0, int(count)), body...)
		entries, err := parseBlock(le.AppendUint32(block, checksum(block)), id, 0)
		if err != nil {
			return
		}
		_, r := write(t, entries)
		if again, err := readAll(t.Context(), r); err != nil || len(entries) != int(count) || !slices.Equal(again, entries) {
			t.Fatalf("parsed %v, and after writing it %v, %v", entries, again, err)
		}
	})
}
