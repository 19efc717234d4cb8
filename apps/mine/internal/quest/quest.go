// Package quest makes synthetic baskets by the method of Agrawal and Srikant,
// "Fast Algorithms for Mining Association Rules" (1994).
//
// A table of patterns stands for things that people buy together. Each pattern
// shares some items with the one before it, and has a weight and a chance of
// losing items. A basket gets a size from a Poisson distribution, and is filled
// with patterns drawn by weight.
package quest

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"sort"
	"strconv"
)

// Shape holds the paper's parameters.
type Shape struct {
	Items       int     // N
	BasketSize  float64 // |T|, the mean
	PatternSize float64 // |I|, the mean
	Patterns    int     // |L|
}

// correlation is the mean share of a pattern that comes from the one before.
const correlation = 0.5

type pattern struct {
	items      []uint32
	corruption uint32 // the chance of losing one more item, out of 2^32
}

// Model is a table of patterns. It is safe for concurrent use.
type Model struct {
	seed     uint64
	patterns []pattern
	pick     distribution // of patterns
	size     distribution // of a basket's size, less one
}

// NewModel draws the patterns.
func NewModel(shape Shape, seed uint64) *Model {
	source := rand.NewPCG(seed, 0)
	random := rand.New(source)
	m := &Model{seed: seed, size: poisson(shape.BasketSize - 1)}
	sizes, weights := poisson(shape.PatternSize-1), make([]float64, shape.Patterns)
	var previous []uint32
	for i := range weights {
		size := min(1+sizes.draw(source.Uint64()), shape.Items)
		shared := min(int(float64(float64(size)*correlation*random.ExpFloat64())+0.5), size, len(previous))
		random.Shuffle(len(previous), func(a, b int) { previous[a], previous[b] = previous[b], previous[a] })
		items := slices.Clone(previous[:shared])
		for len(items) < size {
			if item := uint32(random.IntN(shape.Items)); !slices.Contains(items, item) {
				items = append(items, item)
			}
		}
		corruption := min(max(0.5+float64(math.Sqrt(0.1)*random.NormFloat64()), 0), 0.99)
		m.patterns = append(m.patterns, pattern{items, uint32(corruption * (1 << 32))})
		weights[i], previous = random.ExpFloat64(), items
	}
	m.pick = newDistribution(weights)
	return m
}

// Append adds lines of FIMI text to dst until it has grown by size bytes or
// more. The lines depend only on the model and the stream's number.
func (m *Model) Append(dst []byte, stream uint64, size int) []byte {
	source := rand.NewPCG(m.seed, stream+1)
	var basket, next []uint32
	for end := len(dst) + size; len(dst) < end; {
		room := 1 + m.size.draw(source.Uint64())
		basket, next = append(basket[:0], next...), next[:0]
		for len(basket) < room {
			next = m.drawPattern(next, source)
			// A pattern that does not fit waits for the next basket half the time.
			if len(basket) > 0 && len(basket)+len(next) > room && source.Uint64()&1 == 0 {
				break
			}
			basket, next = append(basket, next...), next[:0]
		}
		slices.Sort(basket)
		for _, item := range slices.Compact(basket) {
			dst = append(strconv.AppendUint(dst, uint64(item), 10), ' ')
		}
		dst[len(dst)-1] = '\n'
	}
	return dst
}

// drawPattern returns what is left of a random pattern after its corruption.
func (m *Model) drawPattern(buffer []uint32, source *rand.PCG) []uint32 {
	p := &m.patterns[m.pick.draw(source.Uint64())]
	items := append(buffer[:0], p.items...)
	for len(items) > 0 {
		r := source.Uint64()
		if uint32(r) >= p.corruption {
			break
		}
		last := len(items) - 1
		items[(r>>32)*uint64(len(items))>>32] = items[last]
		items = items[:last]
	}
	return items
}

// distribution draws indexes by weight in nearly constant time.
type distribution struct {
	limits []uint64 // index i is drawn for values up to limits[i]
	guide  []int32  // the least index for each equal share of the values
}

func newDistribution(weights []float64) distribution {
	total, sum := 0.0, 0.0
	for _, weight := range weights {
		total += weight
	}
	d := distribution{guide: make([]int32, 1<<bits.Len(uint(4*len(weights))))}
	for _, weight := range weights {
		sum += weight
		d.limits = append(d.limits, uint64(min(sum/total*(1<<53), 1<<53-1))<<11)
	}
	d.limits[len(weights)-1] = math.MaxUint64
	step := math.MaxUint64/uint64(len(d.guide)) + 1
	for i := range d.guide {
		d.guide[i] = int32(sort.Search(len(weights), func(j int) bool { return d.limits[j] >= uint64(i)*step }))
	}
	return d
}

func (d *distribution) draw(value uint64) int {
	share, _ := bits.Mul64(value, uint64(len(d.guide)))
	i := int(d.guide[share])
	for d.limits[i] < value {
		i++
	}
	return i
}

// poisson works outward from the mode, so that no weight overflows.
func poisson(mean float64) distribution {
	mode := int(mean)
	weights := make([]float64, 2*mode+40)
	weights[mode] = 1
	for k := mode + 1; k < len(weights); k++ {
		weights[k] = weights[k-1] * mean / float64(k)
	}
	for k := mode; k > 0; k-- {
		weights[k-1] = weights[k] * float64(k) / mean
	}
	return newDistribution(weights)
}
