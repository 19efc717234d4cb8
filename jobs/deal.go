package jobs

import (
	"iter"
	"slices"
)

// chunk is the bytes of a file from start up to end.
type chunk struct{ start, end int64 }

// deal decides which rank scans which chunk. It is a pure function of its
// fields, so every rank works out the same answer with no messages.
type deal struct {
	start, end int64    // the part of the file to scan
	chunkSize  int64    // chunks end at multiples of this
	hosts      []string // of each rank
	// hostOf says where the byte at an offset is stored. If it is nil, the ranks
	// take chunks in turn.
	hostOf func(offset int64) string
}

// chunksOf yields a rank's chunks in file order.
func (d deal) chunksOf(rank int) iter.Seq[chunk] {
	return func(yield func(chunk) bool) {
		if d.start >= d.end {
			return
		}
		first, last := d.start/d.chunkSize, (d.end-1)/d.chunkSize
		next := d.owners(last - first + 1)
		for i := first; i <= last; i++ {
			c := chunk{max(i*d.chunkSize, d.start), min((i+1)*d.chunkSize, d.end)}
			if next(c) == rank && !yield(c) {
				return
			}
		}
	}
}

// owners returns a function that names the rank for each of count chunks, asked
// in order. Every rank's share is the same to within one chunk. A rank fills its
// share from its own host first, and the rest from hosts that have too many.
func (d deal) owners(count int64) func(chunk) int {
	everyone := &rota{}
	for rank := range d.hosts {
		everyone.ranks = append(everyone.ranks, rank)
	}
	room := make([]int64, len(d.hosts))
	for rank := range room {
		room[rank] = (count + int64(len(room)-1-rank)) / int64(len(room))
	}
	if d.hostOf == nil {
		return func(chunk) int { return everyone.take(room) }
	}

	// A rehearsal shows what room the local chunks will leave for the others.
	spare, rehearsal := slices.Clone(room), d.rotas()
	for i := range count {
		rehearsal[d.hostOf(max((d.start/d.chunkSize+i)*d.chunkSize, d.start))].take(spare)
	}
	local := d.rotas()
	return func(c chunk) int {
		if rank := local[d.hostOf(c.start)].take(room); rank >= 0 {
			return rank
		}
		return everyone.take(spare)
	}
}

// rotas returns a rota of the ranks on each host.
func (d deal) rotas() map[string]*rota {
	byHost := make(map[string]*rota)
	for rank, host := range d.hosts {
		if byHost[host] == nil {
			byHost[host] = &rota{}
		}
		byHost[host].ranks = append(byHost[host].ranks, rank)
	}
	return byHost
}

// rota offers work to ranks in turn. A nil rota has no ranks.
type rota struct {
	ranks []int
	next  int
}

// take uses up one unit of the next rank that has room, and returns the rank or -1.
func (r *rota) take(room []int64) int {
	for r != nil && len(r.ranks) > 0 {
		r.next %= len(r.ranks)
		if rank := r.ranks[r.next]; room[rank] > 0 {
			room[rank]--
			r.next++
			return rank
		}
		r.ranks = slices.Delete(r.ranks, r.next, r.next+1)
	}
	return -1
}
