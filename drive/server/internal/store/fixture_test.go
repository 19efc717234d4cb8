package store

import (
	"errors"
	"flag"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/nasd/nasd/internal/stride"
)

var writeFixture = flag.String("write-fixture", "", "write a store in the present format to this new directory")

const fixtureText = "The quick brown fox jumps over the lazy dog."

// TestWriteFixture is for the day the format's version goes up. The fixtures of
// earlier versions stay as they are.
func TestWriteFixture(t *testing.T) {
	if *writeFixture == "" {
		t.Skip("needs -write-fixture")
	}
	o := Options{ManualCleaning: true, Now: func() time.Time { return time.Unix(1e9, 0) }}
	s := create(t, *writeFixture, o)
	must(t, s.CreatePartition(2, 1000, []byte("settings")))
	must(t, writeAt(s, one, pageSize-10, []byte(fixtureText)))
	must(t, s.Clone(one, two, nil, nil))
	must(t, s.Close()) // what follows stays in the index's log
	s = mustOpen(t, *writeFixture, o)
	must(t, s.Update(one, func(tx *Tx) error {
		return errors.Join(tx.Keep("undo", pageSize, 5), tx.Write(stride.Span(pageSize, 5), []byte("green")),
			tx.SetNote("note", []byte("value")), tx.SetLabel([]byte("label")), tx.SetVersion(3), tx.SetNear(2), tx.Reserve(100))
	}))
	must(t, s.Update(ID{1, 3}, func(tx *Tx) error { return tx.Remove(time.Unix(9e9, 0)) }))
	must(t, s.Close())
	must(t, os.Remove(filepath.Join(*writeFixture, ballastName)))
}

func TestReadsVersion1(t *testing.T) {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/version1")))
	s := mustOpen(t, dir, Options{})
	must(t, s.Clean())
	must(t, audit(s))
	wantBytes(t, s, one, pageSize-6, []byte("quick green fox"))
	wantBytes(t, s, two, pageSize-10, []byte(fixtureText))
	a := attrOf(t, s, one)
	if a.Size != pageSize+34 || a.Used != 44 || a.Reserved != 100 || a.Version != 3 || a.Near != 2 ||
		string(a.Label) != "label" || a.Modified.Unix() != 1e9 || !attrOf(t, s, ID{1, 3}).Removed {
		t.Errorf("got %+v", a)
	}
	if p, err := s.Partition(2); err != nil || p.Quota != 1000 || string(p.Settings) != "settings" || string(s.Identity()) != "secret" {
		t.Errorf("got %+v, %v and the identity %q", p, err, s.Identity())
	}
	must(t, s.Update(one, func(tx *Tx) error {
		if note, _, err := tx.Note("note"); string(note) != "value" {
			t.Errorf("the note is %q, %v", note, err)
		}
		return tx.Restore("undo")
	}))
	wantBytes(t, s, one, pageSize-10, []byte(fixtureText))
}
