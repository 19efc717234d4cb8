package mine

import (
	"context"
	"os"
	"strings"

	"github.com/nasd/nasd/apps/mine/internal/packed"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/jobs"
	"github.com/nasd/nasd/sio"
)

// open returns the parts of the input, and a function that releases them.
func (j *job) open(ctx context.Context, path string) (parts []*part, release func(), err error) {
	p := &part{name: path}
	if name, ok := strings.CutPrefix(path, "nasd:"); ok {
		release, err = p.openInCluster(ctx, name)
	} else {
		release, err = p.openLocal()
	}
	if err != nil {
		return nil, nil, err
	}
	head := make([]byte, 8)
	n, _ := p.source.ReadAtContext(ctx, head, 0) // the scan reports what cannot be read
	p.packed = packed.HasMagic(head[:n])
	return []*part{p}, release, nil
}

func (p *part) openLocal() (release func(), err error) {
	file, err := os.Open(p.name)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = errs.New(errs.Invalid, "%s is not a regular file", p.name)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	p.source, p.size = jobs.NewSource(file, info.Size()), info.Size()
	return func() { file.Close() }, nil
}

func (p *part) openInCluster(ctx context.Context, name string) (release func(), err error) {
	client, err := sio.Connect(ctx, "")
	if err != nil {
		return nil, err
	}
	file, err := client.Open(ctx, name, sio.Options{})
	if err == nil {
		p.source, p.inCluster = file, true
		p.size, err = file.Size(ctx)
	}
	if err != nil {
		client.Close()
		return nil, err
	}
	return func() { file.Close(); client.Close() }, nil
}
