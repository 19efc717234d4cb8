package input

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/pump"
	"github.com/nasd/nasd/jobs"
	"github.com/nasd/nasd/sio"
)

const (
	clusterPrefix = "nasd:"
	maxParts      = 10000
	readAhead     = 1 << 20
)

// entry names one file of a data set.
type entry struct {
	Path string // as a user writes it
	Size int64  // -1 for a stream, which can be read only once
}

// place is where a data set is: on this machine, in the cluster, or behind a Source.
type place struct {
	client *sio.Client // nil outside the cluster
	given  jobs.Source
}

func connect(ctx context.Context, name string, options Options) (place, error) {
	if options.Source != nil || !strings.HasPrefix(name, clusterPrefix) {
		return place{given: options.Source}, nil
	}
	client, err := sio.Connect(ctx, options.Cluster)
	return place{client: client}, err
}

func (p place) close() error {
	if p.client == nil {
		return nil
	}
	return p.client.Close()
}

// list returns a file, or all the files below a directory in order of name.
func (p place) list(ctx context.Context, name string) ([]entry, error) {
	if p.given != nil {
		size, err := p.given.Size(ctx)
		return []entry{{name, size}}, err
	}
	if name == "-" {
		return []entry{{name, -1}}, nil
	}
	var info fs.FileInfo
	var tree fs.FS
	var err error
	if inner, ok := strings.CutPrefix(name, clusterPrefix); !ok {
		info, err = os.Stat(name)
		tree = os.DirFS(name)
	} else if info, err = p.client.Namespace().Stat(ctx, inner); err == nil {
		tree, err = fs.Sub(p.client.Namespace().FS(ctx), path.Join(".", path.Clean("/"+inner)))
	}
	switch {
	case err != nil:
		return nil, err
	case info.IsDir():
		return listParts(tree, name)
	case info.Mode().IsRegular():
		return []entry{{name, info.Size()}}, nil
	}
	return []entry{{name, -1}}, nil
}

// listParts leaves out names that start with a dot or an underscore, which is
// how Spark and Hadoop mark their checksums and _SUCCESS files.
func listParts(tree fs.FS, dir string) (parts []entry, err error) {
	err = fs.WalkDir(tree, ".", func(name string, d fs.DirEntry, err error) error {
		hidden := err == nil && name != "." && strings.ContainsAny(d.Name()[:1], "._")
		switch {
		case hidden && d.IsDir():
			return fs.SkipDir
		case err != nil || hidden || d.IsDir():
			return err
		case len(parts) == maxParts:
			return errs.New(errs.Limit, "%s has more than %d files, which is the limit; join them into fewer", dir, maxParts)
		}
		full := strings.TrimSuffix(dir, "/") + "/" + name
		info, err := fs.Stat(tree, name)
		if err != nil {
			return err
		}
		if !info.Mode().IsRegular() {
			return errs.New(errs.Invalid, "%s is not a file; move it out of the directory", full)
		}
		parts = append(parts, entry{full, info.Size()})
		return nil
	})
	if err == nil && len(parts) == 0 {
		err = errs.New(errs.NotExist, "the directory %s holds no files", dir)
	}
	return parts, err
}

// file is an open entry.
type file struct {
	entry
	source jobs.Source // nil for a stream
	handle io.Closer
	stream io.Reader
}

// open opens a file for this rank, or collectively if there is a group.
func (p place) open(ctx context.Context, group sio.Group, e entry) (*file, error) {
	if p.given != nil {
		return &file{entry: e, source: p.given, handle: io.NopCloser(nil)}, nil
	}
	if e.Path == "-" {
		return &file{entry: e, handle: io.NopCloser(os.Stdin), stream: os.Stdin}, nil
	}
	if inner, ok := strings.CutPrefix(e.Path, clusterPrefix); ok {
		var shared *sio.File
		var err error
		if group != nil {
			shared, err = p.client.OpenAll(ctx, group, inner, sio.Options{})
		} else {
			shared, err = p.client.Open(ctx, inner, sio.Options{})
		}
		return &file{entry: e, source: shared, handle: shared}, err
	}
	local, err := os.Open(e.Path)
	if e.Size < 0 {
		return &file{entry: e, handle: local, stream: local}, err
	}
	return &file{entry: e, source: jobs.NewSource(local, e.Size), handle: local}, err
}

// fromStart returns the file's bytes in order. They end when ctx does, even if
// a pipe is silent.
func (f *file) fromStart(ctx context.Context) io.ReadCloser {
	if f.source != nil {
		return pump.NewReader(ctx, f.source.ReadAtContext, f.Size, readAhead)
	}
	from, to := io.Pipe()
	go func() {
		defer context.AfterFunc(ctx, func() { to.CloseWithError(ctx.Err()) })()
		_, err := io.Copy(to, f.stream)
		to.CloseWithError(err)
	}()
	return from
}

// head returns up to n bytes from the start of a file that is no stream.
func (f *file) head(ctx context.Context, n int64) ([]byte, error) {
	head := make([]byte, min(n, f.Size))
	got, err := f.source.ReadAtContext(ctx, head, 0)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head[:got], err
}

// name is how messages speak of the file.
func (e entry) name() string {
	if e.Path == "-" {
		return "standard input"
	}
	return e.Path
}
