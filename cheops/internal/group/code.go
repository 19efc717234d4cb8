package group

import (
	"sync"

	"github.com/klauspost/reedsolomon"
)

// codes holds a reedsolomon.Encoder for each [2]int of data and parity units.
var codes sync.Map

// code returns the shape's systematic Vandermonde code over GF(256). Stored
// parity depends on this choice. With one data unit, parity is a copy.
func (s Shape) code() (reedsolomon.Encoder, error) {
	key := [2]int{s.Data, s.Parity}
	if code, ok := codes.Load(key); ok {
		return code.(reedsolomon.Encoder), nil
	}
	code, err := reedsolomon.New(s.Data, s.Parity, reedsolomon.WithMaxGoroutines(1))
	if err == nil {
		codes.Store(key, code)
	}
	return code, err
}

// encode computes a block's parity from its data.
func (m *image) encode(b *block) error {
	if m.Data == 1 {
		for role := range b.cells {
			b.cells[role].memory = b.cells[0].memory
		}
		return nil
	}
	code, err := m.code()
	if err != nil {
		return err
	}
	shards := make([][]byte, len(b.cells))
	for role := range shards {
		shards[role] = m.provide(b, role)
	}
	return code.Encode(shards)
}

// decode computes from the sources the other cells that are wanted.
func (m *image) decode(b *block, sources set) error {
	shards, required := make([][]byte, len(b.cells)), make([]bool, len(b.cells))
	for role, c := range b.cells {
		switch {
		case sources.has(role):
			shards[role] = c.memory
		case c.wanted.size() > 0:
			shards[role], required[role] = c.memory[:0], true
		}
	}
	return m.reconstruct(shards, required, sources)
}

// reconstruct fills the required shards, which are empty and have the capacity.
func (s Shape) reconstruct(shards [][]byte, required []bool, sources set) error {
	if s.Data == 1 {
		for role := range shards {
			if required[role] {
				shards[role] = append(shards[role], shards[sources.first()]...)
			}
		}
		return nil
	}
	code, err := s.code()
	if err != nil {
		return err
	}
	return code.ReconstructSome(shards, required)
}
