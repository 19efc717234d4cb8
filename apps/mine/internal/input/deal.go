package input

import (
	"context"
	"io"

	"github.com/nasd/nasd/internal/scratch"
	"github.com/nasd/nasd/jobs"
)

// dealTag marks the packed blocks that rank 0 deals out. An empty message ends them.
const dealTag = 0x1d

// dealer gives each block that is written to the next rank in turn.
type dealer struct {
	ctx  context.Context
	comm jobs.Comm
	own  io.Writer
	turn int
}

func (d *dealer) Write(block []byte) (int, error) {
	rank := d.turn % d.comm.Size()
	if d.turn++; rank == 0 {
		return d.own.Write(block)
	}
	return len(block), d.comm.Send(d.ctx, rank, dealTag, block)
}

// deal has rank 0 pack a data set, and leaves every rank with a share of the
// blocks in a scratch file. One reader sees all rows, so quoted line breaks and
// scattered keys need no care from the others.
func (s *Set) deal(ctx context.Context, comm jobs.Comm, path string, entries []entry, options Options) error {
	share, err := scratch.File()
	if err != nil {
		return err
	}
	s.handles = append(s.handles, share)
	var names []string
	if comm.Rank() == 0 {
		names, err = s.place.pack(ctx, path, entries, &dealer{ctx: ctx, comm: comm, own: share}, options)
		for rank := 1; rank < comm.Size() && err == nil; rank++ {
			err = comm.Send(ctx, rank, dealTag, nil)
		}
	} else {
		err = receiveShare(ctx, comm, share)
	}
	if err != nil {
		return err
	}
	if err := broadcast(ctx, comm, &names); err != nil {
		return err
	}
	size, err := share.Seek(0, io.SeekCurrent)
	s.Parts = []Part{{Name: entry{Path: path}.name(), Source: jobs.NewSource(share, size), Size: size, Names: names, Private: true}}
	return err
}

func receiveShare(ctx context.Context, comm jobs.Comm, share io.Writer) error {
	for {
		block, err := comm.Receive(ctx, 0, dealTag)
		if err != nil || len(block) == 0 {
			return err
		}
		if _, err := share.Write(block); err != nil {
			return err
		}
	}
}
