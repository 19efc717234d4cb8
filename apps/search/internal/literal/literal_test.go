package literal

import (
	"bytes"
	"math/rand/v2"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// The text ends at a page that cannot be read, so a read past it would crash.
func TestIndexEqualsThePortableOne(t *testing.T) {
	page := os.Getpagesize()
	memory, err := unix.Mmap(-1, 0, 2*page, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err == nil {
		defer unix.Munmap(memory) //nolint:errcheck // it was mapped whole
		err = unix.Mprotect(memory[page:], unix.PROT_NONE)
	}
	if err != nil {
		t.Fatal(err)
	}
	random := rand.New(rand.NewPCG(1, 2))
	fill := func(b []byte, letters int) []byte {
		for i := range b {
			b[i] = byte(0x7e + random.IntN(letters))
		}
		return b
	}
	for range 20_000 {
		letters := 2 + random.IntN(8)
		text, s := fill(memory[page-random.IntN(400):page], letters), fill(make([]byte, 1+random.IntN(1+random.IntN(MaxLength))), letters)
		if len(text) > 0 && random.IntN(2) == 0 {
			copy(text[random.IntN(len(text)):], s)
		}
		if got, want := Index(text, s), bytes.Index(text, s); got != want {
			t.Fatalf("%x in %x: got %d, want %d", s, text, got, want)
		}
	}
}
