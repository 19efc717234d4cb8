package ioload

import (
	"cmp"
	"context"
	"fmt"

	"github.com/nasd/nasd/sio"
)

const (
	hardRecord = 47008
	// collectiveRecords is how many records a rank passes to one collective call.
	collectiveRecords = 256
)

// iorEasy gives each rank a file of its own, in large aligned transfers.
func iorEasy(r *rank, dir string) []phase {
	nameOf := func(rank int) string { return fmt.Sprint(dir, "/", rank) }
	own, other, megabytes := nameOf(r.comm.Rank()), nameOf(r.neighbour()), float64(r.Size)/1e6
	return []phase{
		{"write", "MB/s", megabytes, func(ctx context.Context) error { return r.writeFile(ctx, own, r.Size) }},
		{"read", "MB/s", megabytes, func(ctx context.Context) error { return r.readFile(ctx, other, r.Size) }},
		{work: func(ctx context.Context) error { return r.names.Remove(ctx, own) }},
	}
}

// transferBuffer returns memory for the calls on a file of that size. A large one
// is worth sharing with the drives of this host.
func (r *rank) transferBuffer(size int64) (memory []byte, free func()) {
	if size = min(size, r.Transfer); size < 64<<10 {
		return make([]byte, size), func() {}
	}
	buffer := sio.NewBuffer(int(size))
	return buffer.Bytes(), buffer.Free
}

func (r *rank) writeFile(ctx context.Context, name string, size int64) error {
	buffer, free := r.transferBuffer(size)
	defer free()
	f, err := r.client.Open(ctx, name, sio.Options{Exclusive: true})
	if err != nil {
		return err
	}
	for offset := int64(0); offset < size && err == nil; offset += r.Transfer {
		part := buffer[:min(r.Transfer, size-offset)]
		fill(part, keyOf(name), offset)
		_, err = f.WriteAtContext(ctx, part, offset)
	}
	return cmp.Or(err, f.Close()) // which syncs
}

func (r *rank) readFile(ctx context.Context, name string, size int64) error {
	buffer, free := r.transferBuffer(size)
	defer free()
	f, err := r.client.Open(ctx, name, sio.Options{})
	if err != nil {
		return err
	}
	for offset := int64(0); offset < size && err == nil; offset += r.Transfer {
		part := buffer[:min(r.Transfer, size-offset)]
		err = readChecked(ctx, f, f.ReadList, name, sio.Range{Offset: offset, Size: int64(len(part)), Count: 1}, part)
	}
	return cmp.Or(err, f.Close())
}

type listReader func(ctx context.Context, file []sio.Range, buffer []byte, memory []sio.Range) (int64, error)

func readChecked(ctx context.Context, f *sio.File, read listReader, name string, pieces sio.Range, buffer []byte) error {
	n, err := read(ctx, []sio.Range{pieces}, buffer, nil)
	if err == nil && n < pieces.Bytes() {
		size, err := f.Size(ctx)
		return cmp.Or(err, fmt.Errorf("nasd:%s ends early, after %d bytes", name, size))
	}
	for i := int64(0); i < pieces.Count && err == nil; i++ {
		err = verify(buffer[i*pieces.Size:][:pieces.Size], name, pieces.Offset+i*pieces.Stride)
	}
	return err
}

// hardFile is one file of unaligned records, which the ranks take in turn.
type hardFile struct {
	*rank
	name    string
	records int64 // of each rank
}

func iorHard(r *rank, dir string) []phase {
	h := hardFile{r, dir + "/shared", max(r.Size/hardRecord, 1)}
	megabytes := float64(h.records*hardRecord) / 1e6
	return []phase{
		{"write", "MB/s", megabytes, h.write},
		{"read", "MB/s", megabytes, h.read},
		r.onFirstRank(func(ctx context.Context) error {
			return cmp.Or(r.statFile(ctx, h.name, h.records*hardRecord*int64(r.comm.Size())), r.names.Remove(ctx, h.name))
		}),
	}
}

// eachCall passes the records of a rank to call, as many at a time as one call takes.
func (h hardFile) eachCall(rank int, call func(records sio.Range, buffer []byte) error) (err error) {
	batch, stride := int64(1), int64(h.comm.Size())*hardRecord
	if h.Collective {
		batch = min(collectiveRecords, h.records)
	}
	buffer := make([]byte, batch*hardRecord)
	for done := int64(0); done < h.records && err == nil; done += batch {
		records := sio.Range{Offset: done*stride + int64(rank)*hardRecord, Size: hardRecord, Stride: stride, Count: min(batch, h.records-done)}
		err = call(records, buffer[:records.Bytes()])
	}
	return err
}

func (h hardFile) write(ctx context.Context) error {
	f, err := h.client.OpenAll(ctx, h.comm, h.name, sio.Options{Exclusive: true})
	if err != nil {
		return err
	}
	write, key := f.WriteList, keyOf(h.name)
	if h.Collective {
		write = f.WriteAll
	}
	err = h.eachCall(h.comm.Rank(), func(records sio.Range, buffer []byte) error {
		for i := range records.Count {
			fill(buffer[i*hardRecord:][:hardRecord], key, records.Offset+i*records.Stride)
		}
		return write(ctx, []sio.Range{records}, buffer, nil)
	})
	return cmp.Or(err, f.Close())
}

func (h hardFile) read(ctx context.Context) error {
	f, err := h.client.OpenAll(ctx, h.comm, h.name, sio.Options{})
	if err != nil {
		return err
	}
	read := f.ReadList
	if h.Collective {
		read = f.ReadAll
	}
	err = h.eachCall(h.neighbour(), func(records sio.Range, buffer []byte) error {
		return readChecked(ctx, f, read, h.name, records, buffer)
	})
	return cmp.Or(err, f.Close())
}
