package server_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/drive/server"
	"github.com/nasd/nasd/internal/stride"
)

// BenchmarkRead has both ends in one process, for profiles. `nasd bench read`
// gives the figures.
func BenchmarkRead(b *testing.B) {
	const objectBytes = 64 << 20
	r := newRigOn(b, server.Config{Dir: b.TempDir()})
	grant := r.grant(r.written(strings.Repeat("x", objectBytes)))
	for _, transport := range []string{"tcp", "shm"} {
		h := r.newClient(drive.Options{Transport: transport}).Open(grant, drive.OpenOptions{})
		for _, size := range []int64{4 << 10, 512 << 10} {
			b.Run(fmt.Sprintf("%s/%dKiB", transport, size>>10), func(b *testing.B) {
				b.SetBytes(size)
				b.ReportAllocs()
				list, into := stride.Span(0, size), [][]byte{make([]byte, size)}
				for b.Loop() {
					list[0].Offset = (list[0].Offset + size) % objectBytes
					if _, err := h.Read(b.Context(), list, into...); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
