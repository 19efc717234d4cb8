package post

import (
	"bytes"
	"context"
)

// InMemory returns the offices of a job whose ranks share this process.
func InMemory(ctx context.Context, ranks int) []*Office {
	offices := make(memory, ranks)
	for rank := range offices {
		offices[rank] = NewOffice(ctx, rank, ranks, offices)
	}
	return offices
}

type memory []*Office

func (m memory) Carry(to int, letter Letter) error {
	handOver(m[to], letter)
	return nil
}

func (memory) Expect() func() { return func() {} }

// handOver delivers a letter to an office in this process, copying its data once.
func handOver(to *Office, letter Letter) {
	if len(letter.Data) <= MaxInline {
		letter.Data = bytes.Clone(letter.Data)
		to.Deliver(letter)
		return
	}
	parcel := loan{letter.Data, make(chan struct{})}
	letter.Data, letter.Parcel = nil, parcel
	to.Deliver(letter)
	<-parcel.returned
}

// loan is a parcel in the sender's own buffer.
type loan struct {
	data     []byte
	returned chan struct{}
}

func (l loan) Fetch() ([]byte, error) {
	defer close(l.returned)
	return bytes.Clone(l.data), nil
}

func (l loan) Discard() { close(l.returned) }
