package active

import (
	"bytes"
	"testing"
)

// For every piece of a small file, whole must run from the first edge of a record
// that the piece shows to the last.
func TestCutFindsTheEdgesInEveryPiece(t *testing.T) {
	file := []byte("\nab\n\n\x00cdefg\nh\x00\x00ij\nk")
	for _, framing := range []Framing{{}, Delimited(0), Delimited('?'), Fixed(1), Fixed(4), Fixed(100)} {
		for from := range file {
			for to := from + 1; to <= len(file); to++ {
				var edges []int
				for at := from; at <= to; at++ {
					if size := int(framing.Size()); at == 0 || size > 0 && at%size == 0 || size == 0 && at > from && file[at-1] == framing.Delimiter() {
						edges = append(edges, at)
					}
				}
				first, last := to, to
				if len(edges) > 0 {
					first, last = edges[0], edges[len(edges)-1]
				}
				head, whole, tail := framing.Cut(int64(from), file[from:to])
				if !bytes.Equal(head, file[from:first]) || !bytes.Equal(whole, file[first:last]) || !bytes.Equal(tail, file[last:to]) {
					t.Fatalf("%v, bytes %d to %d: got %q, %q, %q", framing, from, to, head, whole, tail)
				}
			}
		}
	}
}

func TestFramingEncoding(t *testing.T) {
	for encoded, framing := range map[string]Framing{
		"\n\x00\x00\x00\x00": {}, "\x00\x00\x00\x00\x00": Delimited(0), "\n\x01\x02\x00\x00": Fixed(513),
	} {
		var decoded Framing
		got, err := framing.MarshalBinary()
		if err != nil || string(got) != encoded || decoded.UnmarshalBinary(got) != nil || decoded != framing {
			t.Errorf("%v encodes as %q (%v), and decodes as %v", framing, got, err, decoded)
		}
	}
	for _, bad := range []string{"", "\n\x00\x00\x00", "\n\xff\xff\xff\xff"} {
		if new(Framing).UnmarshalBinary([]byte(bad)) == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}
