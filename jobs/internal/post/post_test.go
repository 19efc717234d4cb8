package post

import (
	"errors"
	"reflect"
	"testing"

	"github.com/nasd/nasd/internal/errs"
)

// Delivery is tested through package jobs, in memory and over MPI.

func TestFramesOfAnotherVersionAreRefused(t *testing.T) {
	want := frame{length: 2, letter: Letter{Kind: Failed, From: 70_000, Label: Label{1 << 63, -1, Gather}, Data: []byte("hi")}}
	encoded := want.encode()
	if got, err := decodeFrame(encoded); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v and %v", got, err)
	}
	encoded[0]++
	if _, err := decodeFrame(encoded); !errors.Is(err, errs.Unsupported) {
		t.Errorf("got %v", err)
	}
}

func TestUnreceivedMessagesAreBounded(t *testing.T) {
	office := InMemory(t.Context(), 2)[0]
	letter := Letter{From: 1, Data: make([]byte, MaxInline)}
	for range 2 * maxHeld / MaxInline { // those that are received do not count
		office.Deliver(letter)
		if _, _, err := office.Receive(t.Context(), []int{1}, Label{}); err != nil {
			t.Fatal(err)
		}
	}
	for range maxHeld / MaxInline {
		office.Deliver(letter)
	}
	if err := office.Err(); !errors.Is(err, errs.Limit) {
		t.Errorf("got %v", err)
	}
}
