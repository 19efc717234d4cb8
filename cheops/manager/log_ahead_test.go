package manager

import (
	"bytes"
	"testing"

	"github.com/nasd/nasd/internal/stride"
)

func TestReadingALogAheadChangesNoResult(t *testing.T) {
	const size, step, records = 100, 333, 400
	r := newRig(t, 3, Config{})
	writer := r.newLogClient().createLog("log:2+1", testUnit).put(0, records*step+size/2).sync()
	reader, got := writer.openBy(r.newLogClient()), make([]byte, size)
	for n := range records + 3 {
		switch at := n * step; n {
		case 100:
			writer.put(at+step, 1000).sync()
		case 200:
			reader.put(at+step, 1000)
		case 205:
			reader.sync()
		}
		found, err := reader.object.Read(r.ctx, stride.Span(int64(n*step), size), got)
		want := (*reader.want)[min(n*step, len(*reader.want)):min(n*step+size, len(*reader.want))]
		if r.must(err); !bytes.Equal(got[:found], want) {
			t.Fatalf("record %d reads back wrong: %d bytes of %d", n, found, len(want))
		}
	}
	requests := int64(0)
	for _, s := range reader.direct.Stats() {
		requests += s.Requests
	}
	if requests > records/3 {
		t.Errorf("%d records took %d requests", records, requests)
	}
}
