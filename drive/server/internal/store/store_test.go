package store

import (
	"testing"
)

func TestReopenOnRealDisk(t *testing.T) {
	dir, data := t.TempDir(), noise(1, miB+47008)
	s := create(t, dir, Options{})
	must(t, writeAt(s, one, 5, data))
	must(t, s.Clone(one, two, nil, nil))
	must(t, reset(s, one))
	must(t, s.Clean())
	must(t, s.Close())
	s = mustOpen(t, dir, Options{})
	wantBytes(t, s, two, 5, data)
	wantBytes(t, s, two, 4100, data[4095:9000])
	wantBytes(t, s, one, 0, make([]byte, 100))
}
