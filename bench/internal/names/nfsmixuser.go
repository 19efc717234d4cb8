package names

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"time"

	"github.com/nasd/nasd/pfs"
)

// nfsMix is Figure 4 of "NASD Scalable Storage Systems" (Gibson and others, 1999):
// thousands of operations in the busiest 2% of a trace from Berkeley.
var nfsMix = []struct {
	count float64
	do    func(*mixUser, context.Context) error
}{
	{792.7, (*mixUser).readAttributes},
	{10.0, (*mixUser).writeAttributes},
	{803.2, (*mixUser).readBlock},
	{228.4, (*mixUser).writeBlock},
	{1577.2, (*mixUser).readDirectory},
	{28.7, (*mixUser).changeDirectory},
	{7.0, (*mixUser).remove},
	{95.2, (*mixUser).open},
}

const nfsMixTotal = 3542.4

// mixUser is one client that replays the mix, and checks what it gets.
type mixUser struct {
	mixSite
	*rand.Rand
	client  *pfs.Client
	home    int
	foreign float64 // the share of reads that go to others' homes

	reading, writing mixFile
	temporary        []string
	named            int
}

type mixFile struct {
	*pfs.File
	content []byte
}

func (u *mixUser) work(ctx context.Context, operations int64) error {
	err := errors.Join(u.reopen(ctx, &u.reading, u.readable(), false), u.reopen(ctx, &u.writing, u.own(), true))
	for ; operations > 0 && err == nil; operations-- {
		at := 0
		for draw := u.Float64() * nfsMixTotal; at < len(nfsMix)-1 && draw >= nfsMix[at].count; at++ {
			draw -= nfsMix[at].count
		}
		err = nfsMix[at].do(u, ctx)
	}
	if err != nil {
		return err
	}
	return errors.Join(u.reading.Close(), u.writing.Close())
}

// own and readable draw a directory to change, and one to read.
func (u *mixUser) own() string { return mixDir(u.home, u.IntN(u.dirs)) }

func (u *mixUser) readable() string {
	switch draw := u.Float64(); {
	case draw < u.foreign:
		return mixDir((u.home+1+u.IntN(mixClients-1))%mixClients, u.IntN(u.dirs))
	case draw < u.foreign+commonShare:
		return mixDir(commonHome, u.IntN(u.dirs))
	}
	return u.own()
}

func (u *mixUser) fileIn(dir string) string { return fmt.Sprint(dir, "/file-", u.IntN(u.files)) }

func (u *mixUser) readAttributes(ctx context.Context) error {
	info, err := u.client.Stat(ctx, u.fileIn(u.readable()))
	if err == nil && info.Size() != mixBlocks*mixBlock {
		err = fmt.Errorf("%s has %d bytes", info.Name(), info.Size())
	}
	return err
}

func (u *mixUser) writeAttributes(ctx context.Context) error {
	return u.client.Chtimes(ctx, u.fileIn(u.own()), time.Now(), time.Now())
}

func (u *mixUser) readBlock(ctx context.Context) error {
	block, at := make([]byte, mixBlock), u.Int64N(mixBlocks)*mixBlock
	_, err := u.reading.ReadAtContext(ctx, block, at)
	if err == nil && !bytes.Equal(block, u.reading.content[at:][:mixBlock]) {
		err = fmt.Errorf("%s has wrong bytes at %d", u.reading.Name(), at)
	}
	return err
}

func (u *mixUser) writeBlock(ctx context.Context) error {
	at := u.Int64N(mixBlocks) * mixBlock
	_, err := u.writing.WriteAtContext(ctx, u.writing.content[at:][:mixBlock], at)
	return err
}

// readDirectory is a listing, a look-up that succeeds, or one that fails.
func (u *mixUser) readDirectory(ctx context.Context) error {
	switch u.IntN(4) {
	case 0:
		dir, entries := u.readable(), 0
		for _, err := range u.client.ReadDir(ctx, dir) {
			if entries++; err != nil {
				return err
			}
		}
		if entries < u.files {
			return fmt.Errorf("%s lists %d entries", dir, entries)
		}
		return nil
	case 1:
		name := fmt.Sprint(u.readable(), "/absent-", u.Int())
		if _, err := u.client.Stat(ctx, name); !errors.Is(err, fs.ErrNotExist) {
			return errors.Join(fmt.Errorf("%s is not missing", name), err)
		}
		return nil
	}
	return u.readAttributes(ctx)
}

// changeDirectory creates as often as files are removed, and otherwise renames.
func (u *mixUser) changeDirectory(ctx context.Context) error {
	if len(u.temporary) == 0 || u.IntN(4) == 0 {
		return u.create(ctx)
	}
	at, to := u.IntN(len(u.temporary)), u.newName()
	from := u.temporary[at]
	u.temporary[at] = to
	return u.client.Rename(ctx, from, to)
}

func (u *mixUser) newName() string {
	u.named++
	return fmt.Sprintf("%s/temporary-%d-%d", u.own(), u.turn, u.named)
}

func (u *mixUser) create(ctx context.Context) error {
	u.temporary = append(u.temporary, u.newName())
	return createEmpty(ctx, u.client, u.temporary[len(u.temporary)-1])
}

func (u *mixUser) remove(ctx context.Context) error {
	if len(u.temporary) == 0 {
		return u.create(ctx)
	}
	name := u.temporary[0]
	u.temporary = u.temporary[1:]
	return u.client.Remove(ctx, name)
}

// open is for writing as often as a transfer is a write.
func (u *mixUser) open(ctx context.Context) error {
	if u.Float64() < 228.4/(228.4+803.2) {
		return u.reopen(ctx, &u.writing, u.own(), true)
	}
	return u.reopen(ctx, &u.reading, u.readable(), false)
}

func (u *mixUser) reopen(ctx context.Context, f *mixFile, dir string, write bool) (err error) {
	if f.File != nil {
		if err := f.Close(); err != nil {
			return err
		}
	}
	name := u.fileIn(dir)
	f.content = mixContent(name)
	f.File, err = u.client.Open(ctx, name, pfs.Options{Write: write})
	return err
}
