// Package erasure chooses the code of every layout that has parity.
package erasure

import (
	"sync"

	"github.com/klauspost/reedsolomon"
)

// codes holds a reedsolomon.Encoder for each [2]int of data and parity units.
var codes sync.Map

// Code returns the systematic Vandermonde code over GF(256). Stored parity
// depends on this choice.
func Code(data, parity int) (reedsolomon.Encoder, error) {
	key := [2]int{data, parity}
	if code, ok := codes.Load(key); ok {
		return code.(reedsolomon.Encoder), nil
	}
	code, err := reedsolomon.New(data, parity, reedsolomon.WithMaxGoroutines(1))
	if err == nil {
		codes.Store(key, code)
	}
	return code, err
}
