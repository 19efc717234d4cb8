package dirobject

import (
	"context"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/stride"
)

const writeSize = 16 * blockSize

// Writer fills an empty object, in bounded memory.
type Writer struct {
	object drive.Object
	id     ID

	entries []byte // of the block being filled
	count   int
	blocks  int    // sealed so far
	sealed  []byte // and not yet written
	written int64
}

// NewWriter returns a Writer for one version of a directory.
func NewWriter(object drive.Object, id ID) *Writer { return &Writer{object: object, id: id} }

// Add appends entries, which must come in bytewise order of name.
func (w *Writer) Add(ctx context.Context, entries []Entry) error {
	const room = blockSize - headerSize - sumSize
	for _, e := range entries {
		before := len(w.entries)
		if w.entries = appendEntry(w.entries, e); len(w.entries) > room {
			w.entries = append(w.entries[:before], make([]byte, room-before)...)
			w.seal()
			w.entries = appendEntry(w.entries, e)
		}
		w.count++
		if len(w.sealed) >= writeSize {
			if err := w.flush(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

func (w *Writer) seal() {
	start := len(w.sealed)
	w.sealed = append(appendHeader(w.sealed, w.id, w.blocks, w.count), w.entries...)
	w.sealed = le.AppendUint32(w.sealed, checksum(w.sealed[start:]))
	w.entries, w.count, w.blocks = w.entries[:0], 0, w.blocks+1
}

func (w *Writer) flush(ctx context.Context) error {
	err := w.object.Write(ctx, stride.Span(w.written, int64(len(w.sealed))), w.sealed)
	w.written, w.sealed = w.written+int64(len(w.sealed)), w.sealed[:0]
	return err
}

// Finish writes the last block, and returns the object's size. It does not
// sync: readers notice what a crash has lost.
func (w *Writer) Finish(ctx context.Context) (size int64, err error) {
	w.seal()
	err = w.flush(ctx)
	return w.written, err
}
