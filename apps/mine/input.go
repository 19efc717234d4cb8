package mine

import (
	"context"
	"io"

	"github.com/nasd/nasd/apps/mine/internal/forms"
	"github.com/nasd/nasd/apps/mine/internal/input"
	"github.com/nasd/nasd/jobs"
)

// Input names a data set, and says how to read it. Only Path is required: what
// is left empty is found from the data, and where that leaves two readings the
// error says what to set.
type Input struct {
	// Path is a file or a directory of part files. One that starts with "nasd:"
	// is in the cluster, and "-" is standard input. Files may be gzip or zstd.
	Path string
	// Cluster is the cluster's directory, by default $NASD_CLUSTER.
	Cluster string
	// Source, if not nil, is this rank's opening of a file that lies elsewhere, on
	// an NFS server for one. It is read in place of Path, which only names it.
	Source jobs.Source

	// Format is "auto", "fimi", "basket", "long", "onehot", "spmf" or "parquet".
	// The packed form is always recognized.
	Format string
	// Key lists the columns that identify a basket in a long table, or that hold
	// no items in other tables. A column is given by name, or by number from 1.
	Key []string
	// Item is the column of items in a long table, or the list in a Parquet file.
	Item string
	// Separator is one character, or "comma", "semicolon", "tab", "pipe" or "space".
	Separator string
	// Encoding is a name such as "windows-1251". A byte-order mark overrides it.
	Encoding string
	// Header is "yes" or "no": whether a table starts with the names of its columns.
	Header string
	// SkipRows is how many lines to pass over at the start of each file.
	SkipRows int

	// Note, if not nil, is told what the data was taken for, on rank 0.
	Note func(remark string)
	// Progress, if not nil, is told of bytes read while the data is put into
	// the packed form.
	Progress func(bytes int64)
}

// Check returns an error for settings that no data could satisfy.
func (in Input) Check() error { return in.options(0).Check() }

func (in Input) options(memory int64) input.Options {
	return input.Options{
		Options: forms.Options{
			Format: in.Format, Key: in.Key, Item: in.Item, Separator: in.Separator,
			Encoding: in.Encoding, Header: in.Header, SkipRows: in.SkipRows,
		},
		Cluster: in.Cluster, Source: in.Source, Memory: memory, Note: in.Note, Progress: in.Progress,
	}
}

func (in Input) open(ctx context.Context, comm jobs.Comm, onDrive bool, memory int64) (*input.Set, error) {
	options := in.options(memory)
	options.OnDrive = onDrive
	return input.Open(ctx, comm, in.Path, options)
}

// Convert writes a data set to w in the packed form, which is smaller than
// text, faster to scan, and can be counted on the drives. Grouping a long table
// takes about memory bytes, or 1 GiB if that is zero, and spills to $TMPDIR.
func Convert(ctx context.Context, in Input, w io.Writer, memory int64) error {
	return input.Convert(ctx, in.Path, w, in.options(memory))
}
