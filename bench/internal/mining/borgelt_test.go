package mining

import (
	"os"
	"path/filepath"
	"testing"
)

func TestDigestIgnoresOnlyOrderAndQuotes(t *testing.T) {
	digest := func(text string) setsDigest {
		path := filepath.Join(t.TempDir(), "sets")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		d, err := digestSets(path)
		if err != nil {
			t.Fatal(err)
		}
		return d
	}
	want := digest("1 4 (7)\n2 \"whole milk\" (9)\n")
	for text, same := range map[string]bool{
		"whole milk 2 (9)\n4 1 (7)\n": true,
		"1 4 (9)\n2 whole milk (7)\n": false,
		"2 4 (7)\n1 whole milk (9)\n": false,
		"2 3 (7)\n2 whole milk (9)\n": false,
		"1 4 (7)\n":                   false,
	} {
		if got := digest(text) == want; got != same {
			t.Errorf("%q: same is %v", text, got)
		}
	}
}
