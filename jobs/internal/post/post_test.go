package post

import (
	"context"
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

// slowLink carries letters at once, but for those to one rank, which never arrive.
type slowLink struct {
	memory
	to int
}

func (s slowLink) Carry(to int, letter Letter) error {
	if to == s.to {
		return nil
	}
	return s.memory.Carry(to, letter)
}

func TestARankThatLeavesOverAFailureIsNotBlamed(t *testing.T) {
	offices := InMemory(t.Context(), 3)
	offices[2].carrier = slowLink{offices, 1}
	offices[2].Fail(errors.New("no reason to go on"))
	<-offices[0].Failed()
	verdict := make(chan error, 1)
	go func() { verdict <- offices[0].Leave(offices[0].Err()) }()

	const want = "rank 2: no reason to go on"
	_, _, err := offices[1].Receive(context.Background(), []int{0}, Label{})
	if err == nil || err.Error() != want {
		t.Errorf("rank 1 heard %q, want %q", err, want)
	}
	offices[0].Deliver(Letter{Kind: Left, From: 1})
	offices[0].Deliver(Letter{Kind: Left, From: 2})
	if err := <-verdict; err == nil || err.Error() != want {
		t.Errorf("rank 0 got %q, want %q", err, want)
	}
}

func TestACrowdedCourierNeitherSpinsNorSlowsAParcel(t *testing.T) {
	c := new(Courier)
	c.waiters.Add(1)
	if c.SetCrowd(2); c.pause(0) != 0 {
		t.Error("with cores enough it does not spin")
	}
	if c.SetCrowd(16); c.pause(0) < finePause {
		t.Errorf("among 16 it pauses for only %v", c.pause(0))
	}
	if c.transfers = []transfer{{bulk: true}}; c.pause(finePause) > bulkPause {
		t.Error("a parcel waits for the crowd")
	}
}
