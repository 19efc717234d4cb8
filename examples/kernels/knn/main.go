// Command knn is a kernel that finds the k nearest neighbours of a point, by
// Euclidean distance. The file holds vectors of little-endian float32, with no
// header, and the parameters are k and then the point's coordinates.
//
//	GOOS=wasip1 GOARCH=wasm go build -buildmode=c-shared -o knn.wasm
//	nasd scan --kernel knn.wasm --record-size 12 --params '5 0.1 0.2 0.3' --on-drive nasd:/vectors
//
// Each line of the report has a vector's number, from 0, and its distance.
package main

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/nasd/nasd/drive/active/sdk"
)

func init() { sdk.Register(start) }

func main() {}

// Neighbour is a vector and the square of its distance from the point.
type Neighbour struct {
	Number int64
	Square float64
}

// nearer breaks ties by number. Without that the answer would depend on which
// instance saw which vector.
func nearer(a, b Neighbour) int {
	return cmp.Or(cmp.Compare(a.Square, b.Square), cmp.Compare(a.Number, b.Number))
}

type finder struct {
	k       int
	point   []float64
	nearest []Neighbour // in order, and k at most
}

func start(params []byte) (sdk.Instance, error) {
	words := strings.Fields(string(params))
	if len(words) < 2 {
		return nil, errors.New("give k and the point, such as --params '5 0.1 0.2 0.3'")
	}
	k, err := strconv.Atoi(words[0])
	if err != nil || k < 1 {
		return nil, fmt.Errorf("k is %q, and must be a whole number above 0", words[0])
	}
	f := &finder{k: k, point: make([]float64, len(words)-1)}
	for i, word := range words[1:] {
		if f.point[i], err = strconv.ParseFloat(word, 32); err != nil {
			return nil, fmt.Errorf("the coordinate %q is not a number", word)
		}
	}
	return f, nil
}

func (f *finder) Take(offset int64, records []byte, _ io.Writer) error {
	size := 4 * len(f.point)
	if len(records)%size != 0 || offset%int64(size) != 0 {
		return fmt.Errorf("a point of %d coordinates needs --record-size %d", len(f.point), size)
	}
	for number := offset / int64(size); len(records) > 0; number, records = number+1, records[size:] {
		square := 0.0
		for i, x := range f.point {
			d := float64(math.Float32frombits(binary.LittleEndian.Uint32(records[4*i:]))) - x
			square += d * d
		}
		f.consider(Neighbour{number, square})
	}
	return nil
}

func (f *finder) consider(n Neighbour) {
	if math.IsNaN(n.Square) || len(f.nearest) == f.k && n.Square > f.nearest[f.k-1].Square {
		return
	}
	place, _ := slices.BinarySearchFunc(f.nearest, n, nearer)
	f.nearest = slices.Insert(f.nearest, place, n)
	f.nearest = f.nearest[:min(len(f.nearest), f.k)]
}

func (f *finder) Result() ([]byte, error) { return binary.Append(nil, binary.LittleEndian, f.nearest) }

func (f *finder) Merge(result []byte) error {
	theirs := make([]Neighbour, len(result)/binary.Size(Neighbour{}))
	if _, err := binary.Decode(result, binary.LittleEndian, theirs); err != nil {
		return err
	}
	for _, n := range theirs {
		f.consider(n)
	}
	return nil
}

func (f *finder) Report(out io.Writer) error {
	for _, n := range f.nearest {
		if _, err := fmt.Fprintf(out, "%d\t%g\n", n.Number, math.Sqrt(n.Square)); err != nil {
			return err
		}
	}
	return nil
}
