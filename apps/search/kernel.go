package search

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"

	"github.com/nasd/nasd/apps/search/internal/ere"
	"github.com/nasd/nasd/apps/search/internal/match"
	"github.com/nasd/nasd/drive/active"
	"github.com/nasd/nasd/internal/errs"
)

// The kernel's parameters are a byte of these, a byte of ere.Flags, and the
// pattern. Its result is the number of lines, in eight bytes.
const (
	printing = 1 << iota
	inverting
)

// Kernel returns the built-in kernel that a drive needs for searches.
func Kernel() active.Kernel { return active.Kernel{Name: "search.v1", Start: start} }

type instance struct {
	matcher *match.Matcher
	mode    byte
	lines   uint64
}

func start(ctx context.Context, params []byte) (active.Instance, error) {
	if len(params) < 2 || params[0] > printing|inverting || ere.Flags(params[1]) > ere.Fixed|ere.IgnoreCase|ere.Bytes {
		return nil, errs.New(errs.Invalid, "unknown parameters")
	}
	matcher, err := match.Compile(ctx, string(params[2:]), ere.Flags(params[1]))
	if err != nil {
		return nil, err
	}
	return &instance{matcher: matcher, mode: params[0]}, nil
}

func (in *instance) Take(_ int64, text []byte, out io.Writer) error {
	for len(text) > 0 {
		start, end, err := in.matcher.Next(text)
		if err != nil {
			return err
		}
		wanted := text[start:end]
		if in.mode&inverting != 0 {
			wanted = text[:start]
		}
		if err := in.keep(wanted, out); err != nil {
			return err
		}
		text = text[end:]
	}
	return nil
}

// keep takes any number of lines, of which the last may lack its newline.
func (in *instance) keep(lines []byte, out io.Writer) error {
	if len(lines) == 0 {
		return nil
	}
	if lines[len(lines)-1] != '\n' {
		lines = append(bytes.Clone(lines), '\n')
	}
	in.lines += uint64(bytes.Count(lines, []byte{'\n'}))
	if in.mode&printing == 0 {
		return nil
	}
	_, err := out.Write(lines)
	return err
}

func (in *instance) Merge(result []byte) error {
	if len(result) != 8 {
		return errs.New(errs.Corrupt, "a result has %d bytes, not 8", len(result))
	}
	in.lines += binary.LittleEndian.Uint64(result)
	return nil
}

func (in *instance) Result() ([]byte, error) {
	return binary.LittleEndian.AppendUint64(nil, in.lines), nil
}
func (in *instance) Close() error { return nil }
