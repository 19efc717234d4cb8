package input

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/nasd/nasd/apps/mine/internal/forms"
	"github.com/nasd/nasd/apps/mine/internal/packed"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/scratch"
)

// maxWindow bounds the memory that a zstd file can ask for, as the zstd program does.
const maxWindow = 128 << 20

// contents is what a file holds once any compression is undone. One of text,
// parquet and packed is set.
type contents struct {
	compression string
	text        *forms.Text
	parquet     *forms.ParquetFile
	packed      *io.SectionReader

	closers []io.Closer
}

func (c *contents) close() {
	for _, closer := range slices.Backward(c.closers) {
		closer.Close()
	}
}

// plan returns the zero plan for a packed file.
func (c *contents) plan() forms.Plan {
	switch {
	case c.text != nil:
		return c.text.Plan
	case c.parquet != nil:
		return c.parquet.Plan
	}
	return forms.Plan{}
}

func (c *contents) String() string {
	text := packedDescription
	if c.packed == nil {
		text = c.plan().String()
	}
	if c.compression != "" {
		text += ", in " + c.compression
	}
	return text
}

const packedDescription = "the packed form"

// unwrap opens a file's contents, which it knows by their first bytes and never
// by the file's name. The caller closes them, also after an error.
func (p place) unwrap(ctx context.Context, e entry, options forms.Options, progress func(int64)) (*contents, error) {
	c := new(contents)
	f, err := p.open(ctx, nil, e)
	if err != nil {
		return c, err
	}
	raw := f.fromStart(ctx)
	c.closers = append(c.closers, f.handle, raw)
	data, err := c.decompress(bufio.NewReader(countingReader{raw, progress}))
	if err != nil {
		return c, err
	}
	magic, err := data.Peek(8)
	if err != nil && !errors.Is(err, io.EOF) {
		return c, err
	}
	isPacked := packed.HasMagic(magic)
	if !isPacked && !forms.IsParquet(magic) {
		c.text, err = forms.OpenText(data, options)
		return c, err
	}
	whole := io.NewSectionReader(f.source, 0, f.Size)
	if f.source == nil || c.compression != "" {
		if whole, err = c.spool(data); err != nil {
			return c, err
		}
	}
	if isPacked {
		c.packed = whole
		return c, nil
	}
	c.parquet, err = forms.OpenParquet(whole, whole.Size(), options)
	return c, err
}

func (c *contents) decompress(raw *bufio.Reader) (*bufio.Reader, error) {
	magic, err := raw.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	var plain io.ReadCloser
	switch {
	case bytes.HasPrefix(magic, []byte("\x1f\x8b")):
		c.compression = "gzip"
		plain, err = gzip.NewReader(raw)
	case bytes.Equal(magic, []byte("\x28\xb5\x2f\xfd")), bytes.Equal(magic, []byte("\x50\x2a\x4d\x18")): // pzstd starts with a skippable frame
		c.compression = "zstd"
		var decoder *zstd.Decoder
		if decoder, err = zstd.NewReader(raw, zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecoderConcurrency(1)); err == nil {
			plain = decoder.IOReadCloser()
		}
	default:
		return raw, nil
	}
	if err != nil {
		return nil, c.damaged(err)
	}
	c.closers = append(c.closers, plain)
	return bufio.NewReader(decompressed{plain, c}), nil
}

func (c *contents) damaged(err error) error {
	if err == nil || errors.Is(err, io.EOF) || errs.KindOf(err) != errs.Other {
		return err
	}
	return errs.New(errs.Corrupt, "its %s data is damaged or cut short: %v", c.compression, err)
}

// spool gives random access to a stream.
func (c *contents) spool(from io.Reader) (*io.SectionReader, error) {
	file, err := scratch.File()
	if err != nil {
		return nil, err
	}
	c.closers = append(c.closers, file)
	size, err := io.Copy(file, from)
	return io.NewSectionReader(file, 0, size), err
}

type decompressed struct {
	from io.Reader
	of   *contents
}

func (d decompressed) Read(p []byte) (int, error) {
	n, err := d.from.Read(p)
	return n, d.of.damaged(err)
}

type countingReader struct {
	from  io.Reader
	count func(int64) // may be nil
}

func (r countingReader) Read(p []byte) (int, error) {
	n, err := r.from.Read(p)
	if r.count != nil {
		r.count(int64(n))
	}
	return n, err
}
