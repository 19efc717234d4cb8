package pump

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"testing"
	"testing/iotest"

	"github.com/nasd/nasd/internal/errs"
)

func readerOf(data []byte) At {
	return func(_ context.Context, p []byte, offset int64) (int, error) {
		return bytes.NewReader(data).ReadAt(p, offset)
	}
}

func TestEverySizeComesThroughWhole(t *testing.T) {
	for size := range 100 {
		data, copied := make([]byte, size), make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
		n, err := Write(t.Context(), func(_ context.Context, p []byte, offset int64) (int, error) {
			return copy(copied[offset:], p), nil
		}, NewReader(t.Context(), readerOf(data), int64(size), 7), 10)
		if err != nil || n != int64(size) || !bytes.Equal(copied, data) {
			t.Fatalf("size %d: copied %d bytes, %v", size, n, err)
		}
		var streamed bytes.Buffer
		if _, err := NewReader(t.Context(), readerOf(data), int64(size), 7).WriteTo(&streamed); err != nil || !bytes.Equal(streamed.Bytes(), data) {
			t.Fatalf("size %d: streamed %d bytes, %v", size, streamed.Len(), err)
		}
	}
}

func TestFailuresAreNotTakenForTheEnd(t *testing.T) {
	if _, err := io.ReadAll(NewReader(t.Context(), readerOf(make([]byte, 20)), 30, 7)); !errors.Is(err, errs.Conflict) {
		t.Errorf("reading a file that shrank: %v", err)
	}
	full := func(context.Context, []byte, int64) (int, error) { return 0, errs.NoSpace }
	if _, err := Write(t.Context(), full, iotest.ErrReader(io.ErrUnexpectedEOF), 10); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("writing a cut source: %v", err)
	}
	stalled, feed := io.Pipe()
	defer feed.Close()
	go feed.Write(make([]byte, 10)) //nolint:errcheck // the result shows in Write
	if _, err := Write(t.Context(), full, stalled, 10); !errors.Is(err, errs.NoSpace) {
		t.Errorf("writing to a full file from a stalled source: %v", err)
	}
}
