package backup

import (
	"bytes"
	"encoding/hex"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/nasd/nasd/internal/errs"
)

type pairs [][2]string

func (pairs) Get(string) ([]byte, bool, error) { return nil, false, errs.Unsupported }

func (p pairs) Scan(_, _ string, visit func(string, []byte) (bool, error)) error {
	for _, pair := range p {
		if _, err := visit(pair[0], []byte(pair[1])); err != nil {
			return err
		}
	}
	return nil
}

func TestVersion1(t *testing.T) {
	sum, _ := hex.DecodeString("d2f2700d9d0cbb10dedb4183f2882d7af72e949d0c49cd8e9bb975669afc8c43")
	stored := append([]byte("nasd metadata back-up 1\n\x07\x02CA\x01\x01a\x00\x01\x02b\xff\x03xyz\x00"), sum...)
	header, keys := Header{time.Unix(0, 7), []byte("CA")}, pairs{{"a", ""}, {"b\xff", "xyz"}}
	var written bytes.Buffer
	if err := Write(t.Context(), &written, header, keys); err != nil || !bytes.Equal(written.Bytes(), stored) {
		t.Errorf("wrote %q, %v", written.Bytes(), err)
	}
	var got pairs
	read := func(file []byte) (Header, error) {
		return Read(bytes.NewReader(file), func(key string, value []byte) error {
			got = append(got, [2]string{key, string(value)})
			return nil
		})
	}
	if h, err := read(stored); err != nil || !h.Taken.Equal(header.Taken) || string(h.Authority) != "CA" || !slices.Equal(got, keys) {
		t.Errorf("read %v and %q, %v", h, got, err)
	}
	for at := range stored {
		flipped := bytes.Clone(stored)
		flipped[at] ^= 1
		for _, damaged := range [][]byte{flipped, stored[:at], append(bytes.Clone(stored), 0)} {
			if _, err := read(damaged); err == nil {
				t.Fatalf("%q passes for a back-up", damaged)
			}
		}
	}
	if _, err := read([]byte("nasd metadata back-up 2\n")); !errors.Is(err, errs.Unsupported) {
		t.Errorf("version 2: %v", err)
	}
}
