package input

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/nasd/nasd/apps/mine/internal/forms"
	"github.com/nasd/nasd/apps/mine/internal/packed"
	"github.com/nasd/nasd/internal/errs"
)

// defaultMemory is what a long table may take before it spills.
const defaultMemory = 1 << 30

// Convert writes the data set at path to w in the packed form.
func Convert(ctx context.Context, path string, w io.Writer, options Options) (err error) {
	if err := options.Check(); err != nil {
		return err
	}
	at, err := connect(ctx, path, options)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, at.close()) }()
	entries, err := at.list(ctx, path)
	if err == nil {
		_, err = at.pack(ctx, path, entries, w, options)
	}
	return err
}

// packer is a packed.Writer that keeps the table of names.
type packer struct {
	*packed.Writer
	names []string
}

func (p *packer) Item(name []byte) (uint32, error) {
	number, err := p.Writer.Item(name)
	if int(number) == len(p.names) {
		p.names = append(p.names, string(name))
	}
	return number, err
}

// pack writes the files' baskets to w, and returns the names of their items.
// The largest file goes first, and settles how the others are read.
func (p place) pack(ctx context.Context, path string, entries []entry, w io.Writer, options Options) ([]string, error) {
	out := &packer{packed.NewWriter(w), []string{""}}
	subject := entry{Path: path}.name()
	reader := forms.NewReader(out, options.Options, cmp.Or(options.Memory, defaultMemory), func(remark string) { options.note("%s: %s", subject, remark) })
	defer reader.Close()

	entries = slices.Clone(entries)
	slices.SortStableFunc(entries, func(a, b entry) int { return cmp.Compare(b.Size, a.Size) })
	settled := options.Options
	for i, e := range entries {
		c, err := p.unwrap(ctx, e, settled, options.Progress)
		if err == nil && i == 0 {
			options.announce(subject, len(entries), c.String())
			if c.packed == nil {
				settled = c.plan().Settle(settled)
			}
		}
		if err == nil {
			err = c.readInto(ctx, reader, out)
		}
		if c.close(); err != nil {
			return nil, about(e, err)
		}
	}
	if err := reader.Finish(); err != nil {
		return nil, fmt.Errorf("%s: %w", subject, err)
	}
	return out.names, out.Close()
}

// about names the file in an error that does not yet.
func about(e entry, err error) error {
	if _, named := errors.AsType[*fs.PathError](err); named || err == nil {
		return err
	}
	return fmt.Errorf("%s: %w", e.name(), err)
}

func (c *contents) readInto(ctx context.Context, reader *forms.Reader, out forms.Sink) error {
	switch {
	case c.text != nil:
		return reader.ReadText(c.text)
	case c.parquet != nil:
		return reader.ReadParquet(ctx, c.parquet)
	}
	return repack(ctx, c.packed, out)
}

// repack copies the baskets of a packed file, under the numbers that out gives their items.
func repack(ctx context.Context, from *io.SectionReader, out forms.Sink) error {
	names, err := packed.Names(from, from.Size())
	if err != nil {
		return err
	}
	numbers := make([]uint32, len(names))
	for i := 1; i < len(names); i++ {
		if numbers[i], err = out.Item([]byte(names[i])); err != nil {
			return err
		}
	}
	block := make([]byte, packed.BlockSize)
	var entries, basket []uint32
	for range from.Size() / packed.BlockSize {
		if _, err := io.ReadFull(from, block); err != nil || ctx.Err() != nil {
			return cmp.Or(err, ctx.Err())
		}
		if entries, _, err = packed.Decode(block, entries); err != nil {
			return err
		}
		for _, item := range entries {
			switch {
			case int(item) >= len(numbers):
				return errs.New(errs.Corrupt, "the packed file is damaged: an item has no name")
			case item != 0:
				basket = append(basket, numbers[item])
			default:
				if err := out.Add(basket); err != nil {
					return err
				}
				basket = basket[:0]
			}
		}
	}
	return nil
}
