package jobs

import (
	"bytes"
	"context"
	"errors"
	"io"
	"iter"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/drive/active"
	"github.com/nasd/nasd/internal/errs"
)

// lookahead is how far past a chunk its read goes, to find the end of the last record.
const lookahead = 4 << 10

// chunkReader turns chunks into runs of whole records, without copying them.
//
// Both edges of a chunk move forward by one rule, to the start of a record, so
// neighbours agree on where they meet without talking. For delimited records
// that is just past the first delimiter at or after the edge.
type chunkReader struct {
	source     Source
	framing    active.Framing
	start, end int64 // of all the records
	bufferSize int64

	buffers  chan []byte // free ones; nil until first used
	overflow chan []byte // the one buffer for a run that outgrows the others

	mu     sync.Mutex
	shared []*drive.Buffer
}

// run is whole records in a borrowed buffer.
type run struct {
	offset  int64
	records []byte
	buffer  []byte
	home    chan<- []byte
}

func (r run) release() { r.home <- r.buffer }

func newChunkReader(source Source, framing active.Framing, d deal, buffers int) *chunkReader {
	r := &chunkReader{
		source: source, framing: framing, start: d.start, end: d.end,
		bufferSize: min(d.chunkSize+lookahead, d.end-d.start),
		buffers:    make(chan []byte, buffers), overflow: make(chan []byte, 1),
	}
	for range buffers {
		r.buffers <- nil
	}
	r.overflow <- nil
	return r
}

// newBuffer gives a file in the cluster memory that local drives fill directly.
func (r *chunkReader) newBuffer() []byte {
	if _, inCluster := r.source.(placed); !inCluster {
		return make([]byte, r.bufferSize)
	}
	buffer := drive.NewBuffer(int(r.bufferSize))
	r.mu.Lock()
	defer r.mu.Unlock()
	r.shared = append(r.shared, buffer)
	return slices.Clip(buffer.Bytes())
}

// close frees the buffers, once no reader or consumer is left.
func (r *chunkReader) close() {
	for _, buffer := range r.shared {
		buffer.Free()
	}
}

// fetchAll sends the chunks' runs to runs, which has room for every buffer.
func (r *chunkReader) fetchAll(ctx context.Context, chunks iter.Seq[chunk], readers int, runs chan<- run) error {
	reads, ctx := errgroup.WithContext(ctx)
	reads.SetLimit(readers)
	for c := range chunks {
		buffer, err := borrow(ctx, r.buffers)
		if err != nil {
			reads.Go(func() error { return err }) // behind the read that failed, if one did
			break
		}
		reads.Go(func() error {
			fetched, err := r.fetch(ctx, c, buffer)
			if err != nil {
				return err
			}
			if len(fetched.records) == 0 {
				fetched.release()
				return nil
			}
			select {
			case runs <- fetched:
				return nil
			case <-ctx.Done():
				return context.Cause(ctx)
			}
		})
	}
	return reads.Wait()
}

func borrow(ctx context.Context, from <-chan []byte) ([]byte, error) {
	select {
	case buffer := <-from:
		return buffer, nil
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (r *chunkReader) fetch(ctx context.Context, c chunk, buffer []byte) (run, error) {
	if buffer == nil {
		buffer = r.newBuffer()
	}
	if r.framing.Size() > 0 {
		return r.fetchFixed(ctx, c, buffer)
	}
	return r.fetchDelimited(ctx, c, buffer)
}

func (r *chunkReader) fetchFixed(ctx context.Context, c chunk, buffer []byte) (run, error) {
	size := r.framing.Size()
	nextRecord := func(edge int64) int64 { return min(r.start+(edge-r.start+size-1)/size*size, r.end) }
	result := run{offset: nextRecord(c.start), buffer: buffer[:0], home: r.buffers}
	err := r.extend(ctx, &result, nextRecord(c.end)-result.offset)
	result.records = result.buffer
	return result, err
}

func (r *chunkReader) fetchDelimited(ctx context.Context, c chunk, buffer []byte) (run, error) {
	delimiter, length := r.framing.Delimiter(), int(c.end-c.start)
	result := run{offset: c.start, buffer: buffer[:0], home: r.buffers}
	if err := r.extend(ctx, &result, int64(length+lookahead)); err != nil {
		return run{}, err
	}
	first := 0
	if c.start > r.start {
		if first = bytes.IndexByte(result.buffer[:length], delimiter) + 1; first == 0 {
			return result, nil // the middle of an earlier chunk's record
		}
	}
	end, err := r.endOfRecord(ctx, &result, length)
	if err != nil {
		return run{}, err
	}
	result.offset += int64(first)
	result.records = result.buffer[first:end]
	return result, nil
}

// endOfRecord reads on until it has the end of the record that holds the byte
// at edge, and returns that end as an index into the run's buffer.
func (r *chunkReader) endOfRecord(ctx context.Context, run *run, edge int) (int, error) {
	delimiter := r.framing.Delimiter()
	start := bytes.LastIndexByte(run.buffer[:edge], delimiter) + 1
	for searched := edge; ; {
		end, found := len(run.buffer), run.offset+int64(len(run.buffer)) == r.end
		if i := bytes.IndexByte(run.buffer[searched:], delimiter); i >= 0 {
			end, found = searched+i+1, true
		}
		if end-start > active.MaxRecord {
			return 0, errs.New(errs.Limit, "the record at byte %d is longer than the limit of %d MiB; is this a file of %v?",
				run.offset+int64(start), active.MaxRecord>>20, r.framing)
		}
		if found {
			return end, nil
		}
		searched = end
		if err := r.extend(ctx, run, int64(min(3*(end-edge), active.MaxRecord+1-(end-start)))); err != nil {
			return 0, err
		}
	}
}

// extend reads count more bytes, or up to the end, into the run's buffer.
func (r *chunkReader) extend(ctx context.Context, run *run, count int64) error {
	have := len(run.buffer)
	offset := run.offset + int64(have)
	count = min(count, r.end-offset)
	if count == 0 {
		return nil
	}
	if have+int(count) > cap(run.buffer) && run.home != r.overflow {
		large, err := borrow(ctx, r.overflow)
		if err != nil {
			return err
		}
		large = append(slices.Grow(large[:0], have+int(count)), run.buffer...)
		run.release()
		run.buffer, run.home = large, r.overflow
	}
	run.buffer = slices.Grow(run.buffer, int(count))[:have+int(count)]
	n, err := r.source.ReadAtContext(ctx, run.buffer[have:], offset)
	switch {
	case int64(n) == count:
		return nil
	case err == nil || errors.Is(err, io.EOF):
		return errs.New(errs.Conflict, "the file shrank from %d to %d bytes during the scan", r.end, offset+int64(n))
	}
	return err
}
