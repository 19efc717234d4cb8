package jobs

import (
	"context"
	"io"
)

// Source is a file to scan. An *sio.File is one, and [NewSource] makes one of a
// local file. Its methods must be safe for concurrent use.
type Source interface {
	io.ReaderAt
	// ReadAtContext is like ReadAt, but gives up when ctx ends.
	ReadAtContext(ctx context.Context, p []byte, offset int64) (int, error)
	// Size returns the length in bytes.
	Size(ctx context.Context) (int64, error)
}

// placed is a Source whose stripe units lie on drives of known hosts.
type placed interface {
	StripeUnit() int64
	Host(offset int64) string
}

// NewSource returns the first size bytes of r as a Source.
func NewSource(r io.ReaderAt, size int64) Source { return section{io.NewSectionReader(r, 0, size)} }

type section struct{ *io.SectionReader }

func (s section) Size(context.Context) (int64, error) { return s.SectionReader.Size(), nil }

func (s section) ReadAtContext(ctx context.Context, p []byte, offset int64) (int, error) {
	if ctx.Err() != nil {
		return 0, context.Cause(ctx)
	}
	return s.ReadAt(p, offset)
}
