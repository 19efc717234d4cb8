// Package backup is the file that holds a copy of a cluster's metadata.
//
// It starts with the line "nasd metadata back-up 1". Then come the time, in Unix
// nanoseconds, and the certificate authority; for each key in order a byte 1,
// the key and its value; a byte 0; and the SHA-256 of all that. The time is a
// uvarint, and the rest are bytes after their length as a uvarint.
package backup

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash"
	"io"
	"strings"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
)

const (
	kind    = "nasd metadata back-up "
	version = "1"
)

// Header is what a back-up holds besides the store.
type Header struct {
	Taken     time.Time
	Authority []byte
}

func appendField[B string | []byte](b []byte, field B) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

// Write writes all that store holds.
func Write(ctx context.Context, w io.Writer, h Header, store meta.Reader) error {
	sum := sha256.New()
	out := bufio.NewWriterSize(io.MultiWriter(w, sum), 1<<20)
	b := binary.AppendUvarint([]byte(kind+version+"\n"), uint64(h.Taken.UnixNano()))
	b = appendField(b, h.Authority)
	err := store.Scan("", "", func(key string, value []byte) (bool, error) {
		_, err := out.Write(appendField(appendField(append(b, 1), key), value))
		b = b[:0]
		return true, errors.Join(err, ctx.Err())
	})
	if err != nil {
		return err
	}
	_, _ = out.Write(append(b, 0)) // Flush reports a failure
	if err := out.Flush(); err != nil {
		return err
	}
	_, err = w.Write(sum.Sum(nil))
	return err
}

// Read calls visit with each key. Nothing that it was given can be trusted until
// Read has returned nil.
func Read(r io.Reader, visit func(key string, value []byte) error) (h Header, err error) {
	in := &summing{from: bufio.NewReaderSize(r, 1<<20), sum: sha256.New()}
	line, _ := in.from.ReadSlice('\n')
	found, ours := strings.CutPrefix(strings.TrimSuffix(string(line), "\n"), kind)
	switch {
	case !ours:
		return h, errs.New(errs.Invalid, "it is not a back-up; make one with `nasd backup`")
	case found != version:
		return h, errs.New(errs.Unsupported, "it is a back-up of version %.20q, and this nasd reads version %s", found, version)
	}
	in.sum.Write(line)
	h.Taken = time.Unix(0, int64(in.number()))
	h.Authority = in.field()
	for in.number() == 1 {
		if key, value := in.field(), in.field(); in.err == nil {
			if err := visit(string(key), value); err != nil {
				return h, err
			}
		}
	}
	rest, err := io.ReadAll(io.LimitReader(in.from, sha256.Size+1))
	if err != nil {
		return h, err
	}
	if in.err != nil || !bytes.Equal(rest, in.sum.Sum(nil)) {
		return h, errs.New(errs.Corrupt, "the back-up is damaged or cut short; use another")
	}
	return h, nil
}

// summing reads and sums. After its first failure it returns zeros.
type summing struct {
	from *bufio.Reader
	sum  hash.Hash
	err  error
}

func (s *summing) number() (n uint64) {
	if s.err == nil {
		n, s.err = binary.ReadUvarint(s.from)
	}
	if s.err != nil {
		return 0
	}
	s.sum.Write(binary.AppendUvarint(nil, n))
	return n
}

func (s *summing) field() []byte {
	size := s.number()
	if size > meta.MaxChangeBytes {
		s.err = errs.Limit
	}
	if s.err != nil {
		return nil
	}
	b := make([]byte, size)
	_, s.err = io.ReadFull(s.from, b)
	s.sum.Write(b)
	return b
}
