package main

import (
	"io/fs"
	"testing"
)

func TestModes(t *testing.T) {
	for _, c := range []struct {
		old        fs.FileMode
		spec, want string
	}{
		{0o644, "600", "-rw-------"},
		{0o644, "0", "----------"},
		{0o644, "4755", "-rwsr-xr-x"},
		{0o666, "go-w", "-rw-r--r--"},
		{0o644, "+x", "-rwxr-xr-x"},
		{0o600, "a+rX", "-rw-r--r--"},
		{0o700, "a+rX", "-rwxr-xr-x"},
		{fs.ModeDir | 0o600, "u=rwX,g=rX,o=", "drwxr-x---"},
		{fs.ModeDir | 0o770, "g+s,+t", "drwxrws--T"},
		{0o444, "u+w-r", "--w-r--r--"},
	} {
		got, err := applyMode(c.spec, c.old)
		if text := modeString(c.old.Type() | got); err != nil || text != c.want {
			t.Errorf("%s on %v gives %s, %v; want %s", c.spec, c.old, text, err, c.want)
		}
	}
	for _, spec := range []string{"", "8", "17777", "u", "rw", "u+z", "u+r,", "z+r"} {
		if got, err := applyMode(spec, 0o644); err == nil {
			t.Errorf("%q was taken for %v", spec, got)
		}
	}
}
