package striping

import (
	"context"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/stride"
)

// offsets lists the place of every byte of a list.
func offsets(list ...stride.Range) (all []int64) {
	for offset, size := range stride.Pieces(list) {
		for i := range size {
			all = append(all, offset+i)
		}
	}
	return all
}

func randomList(r *rand.Rand) (list []stride.Range) {
	for range r.IntN(4) {
		list = append(list, stride.Range{Offset: 100 + r.Int64N(30), Size: r.Int64N(9), Stride: r.Int64N(21) - 10, Count: r.Int64N(9)})
	}
	return list
}

func TestFragmentsAndSharesNameTheListsBytes(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 5000 {
		list, unit := randomList(r), 1+r.Int64N(20)
		want := offsets(list...)
		memory := make([]byte, len(want))
		cut := r.IntN(len(memory) + 1)
		var share Share
		for f := range Fragments(list, [][]byte{memory[:cut], nil, memory[cut:]}, unit) {
			if start, end := f.Bounds(); start < 0 || end > unit || int64(len(f.Memory)) != f.Bytes() || &f.Memory[0] != &memory[share.Bytes] {
				t.Fatalf("%v in units of %d: bad fragment %+v", list, unit, f)
			}
			f.Offset += f.Unit * unit
			share.Add(f.Range, f.Memory)
		}
		if got := offsets(share.List...); !slices.Equal(got, want) {
			t.Fatalf("%v in units of %d became %v", list, unit, share.List)
		}
		end := r.Int64N(220)
		if got, want := Before(end, list...), len(slices.DeleteFunc(want, func(at int64) bool { return at >= end })); got != int64(want) {
			t.Fatalf("Before(%d, %v) = %d, want %d", end, list, got, want)
		}
	}
}

// tally is a part that only counts what it is given.
type tally struct {
	drive.Object
	bytes, size int64
	mostBuffers int
}

func (p *tally) Write(_ context.Context, list []drive.Range, from ...[]byte) error {
	for _, r := range list {
		_, end := r.Bounds()
		p.bytes, p.size = p.bytes+r.Bytes(), max(p.size, end)
	}
	p.mostBuffers = max(p.mostBuffers, len(from))
	_, err := stride.CheckTransfer(list, from)
	return err
}

func (p *tally) Attr(context.Context) (drive.Attr, error) {
	return drive.Attr{Size: p.size, Used: p.bytes}, nil
}

// repeated returns size bytes of buffers that are all the same memory.
func repeated(size int64) (buffers [][]byte) {
	for memory := make([]byte, 1<<20); size > 0; size -= 1 << 20 {
		buffers = append(buffers, memory[:min(size, 1<<20)])
	}
	return buffers
}

func TestHugeWritesHaveExactCountsAndBoundedBatches(t *testing.T) {
	for _, size := range []int64{1<<31 - 4096, 1 << 31, 1<<32 + 1} {
		first := &tally{}
		o := New([]drive.Object{first, &tally{}, &tally{}}, 8<<10)
		if err := o.Write(t.Context(), stride.Span(5, size), repeated(size)...); err != nil {
			t.Fatal(err)
		}
		if a, _ := o.Attr(t.Context()); a.Size != size+5 || a.Used != size || first.mostBuffers > batchFragments {
			t.Errorf("writing %d bytes gave %+v, in batches of %d", size, a, first.mostBuffers)
		}
	}
}

// appending is a part that is extended just after its first read.
type appending struct {
	tally
	reads int
}

func (p *appending) Read(_ context.Context, _ []drive.Range, into ...[]byte) (int64, error) {
	if p.reads++; p.reads == 1 {
		return 0, nil
	}
	into[0][0] = 'x'
	return 1, nil
}

func TestBytesBeingAppendedAreNotTakenForAHole(t *testing.T) {
	o, got := New([]drive.Object{&appending{}, &tally{size: 1}}, 1), []byte{0}
	if n, err := o.Read(t.Context(), stride.Span(0, 1), got); n != 1 || got[0] != 'x' || err != nil {
		t.Errorf("read %q, %d, %v", got, n, err)
	}
}
