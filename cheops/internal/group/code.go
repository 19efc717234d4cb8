package group

import "github.com/nasd/nasd/cheops/internal/erasure"

// encode computes a block's parity from its data. With one data unit, parity is a copy.
func (m *image) encode(b *block) error {
	if m.Data == 1 {
		for role := range b.cells {
			b.cells[role].memory = b.cells[0].memory
		}
		return nil
	}
	code, err := erasure.Code(m.Data, m.Parity)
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
	code, err := erasure.Code(s.Data, s.Parity)
	if err != nil {
		return err
	}
	return code.ReconstructSome(shards, required)
}
