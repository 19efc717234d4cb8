package forms

import (
	"encoding/binary"
	"hash/maphash"
	"os"

	"github.com/nasd/nasd/internal/scratch"
)

// partitions is how many parts a long table is grouped in. Only one is unpacked
// at a time, so a table may be about this many times larger than memory.
const partitions = 512

// grouper gathers items by key, wherever in the input they are. Records wait in
// the partition that their key hashes to: a key, its items, and a zero, all but
// the key's bytes as uvarints. Rows in a run with one key share a record.
type grouper struct {
	seed   maphash.Seed
	budget int64
	held   int64
	parts  [partitions]partition

	key  []byte     // of the record being written
	open *partition // where it is, or nil

	scratch *os.File
	written int64
}

type partition struct {
	records []byte
	spilled []extent
}

type extent struct{ offset, size int64 }

func newGrouper(memory int64) *grouper {
	// Growing slices and the garbage they leave take the rest.
	return &grouper{seed: maphash.MakeSeed(), budget: max(memory/4, 1)}
}

// add files an item under a key. Item 0 only makes the key known.
func (g *grouper) add(key []byte, item uint32) error {
	if g.open == nil || string(key) != string(g.key) || g.held > g.budget {
		if g.endRecord(); g.held > g.budget {
			if err := g.spill(); err != nil {
				return err
			}
		}
		g.key, g.open = append(g.key[:0], key...), &g.parts[maphash.Bytes(g.seed, key)%partitions]
		g.open.records = append(binary.AppendUvarint(g.open.records, uint64(len(key))), key...)
		g.held += int64(len(key)) + 2
	}
	if item != 0 {
		g.open.records = binary.AppendUvarint(g.open.records, uint64(item))
		g.held += 2
	}
	return nil
}

func (g *grouper) endRecord() {
	if g.open != nil {
		g.open.records, g.open = append(g.open.records, 0), nil
	}
}

func (g *grouper) spill() (err error) {
	if g.scratch == nil {
		if g.scratch, err = scratch.File(); err != nil {
			return err
		}
	}
	for i := range g.parts {
		p := &g.parts[i]
		if size := int64(len(p.records)); size > 0 {
			if _, err := g.scratch.Write(p.records); err != nil {
				return err
			}
			p.spilled, p.records = append(p.spilled, extent{g.written, size}), nil
			g.written += size
		}
	}
	g.held = 0
	return nil
}

// drain passes on one basket for each key.
func (g *grouper) drain(emit func([]uint32) error) error {
	g.endRecord()
	for i := range g.parts {
		baskets, err := g.load(&g.parts[i])
		if err != nil {
			return err
		}
		for _, basket := range baskets {
			if err := emit(basket); err != nil {
				return err
			}
		}
	}
	return nil
}

// load empties a partition.
func (g *grouper) load(p *partition) ([][]uint32, error) {
	var baskets [][]uint32
	index := map[string]int{}
	unpack := func(records []byte) {
		next := func() uint64 {
			value, n := binary.Uvarint(records)
			records = records[n:]
			return value
		}
		for len(records) > 0 {
			size := next()
			at, known := index[string(records[:size])]
			if !known {
				at, baskets = len(baskets), append(baskets, nil)
				index[string(records[:size])] = at
			}
			records = records[size:]
			for item := next(); item != 0; item = next() {
				baskets[at] = append(baskets[at], uint32(item))
			}
		}
	}
	for _, e := range p.spilled {
		records := make([]byte, e.size)
		if _, err := g.scratch.ReadAt(records, e.offset); err != nil {
			return nil, err
		}
		unpack(records)
	}
	unpack(p.records)
	*p = partition{}
	return baskets, nil
}

func (g *grouper) close() error {
	if g.scratch == nil {
		return nil
	}
	return g.scratch.Close()
}
