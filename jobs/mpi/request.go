package mpi

import (
	"time"
	"unsafe"
)

// AnyRank is the sender of a receive that takes a message from anyone.
const AnyRank = -1

// maxPiece keeps a transfer's counts within MPI's 32-bit int.
const maxPiece = 1 << 30

// Request is a transfer under way. Its buffer is MPI's until Test reports it done.
type Request struct {
	world  *World
	buffer []byte // kept from the garbage collector
	pieces []handle
}

// StartSend begins to send data, under a tag from 0 to 32767.
func (w *World) StartSend(to, tag int, data []byte) (*Request, error) {
	return w.start("MPI_Isend", w.lib.isend, to, tag, data)
}

// StartReceive begins to receive a message that fits into buffer. Above 1 GiB the
// buffer must have the message's exact length, and the sender must be named.
func (w *World) StartReceive(from, tag int, buffer []byte) (*Request, error) {
	if from == AnyRank {
		from = w.lib.anySource
	}
	return w.start("MPI_Irecv", w.lib.irecv, from, tag, buffer)
}

func (w *World) start(name string, function uintptr, peer, tag int, buffer []byte) (*Request, error) {
	r := &Request{world: w, buffer: buffer, pieces: make([]handle, max((len(buffer)+maxPiece-1)/maxPiece, 1))}
	for i := range r.pieces {
		piece := buffer[i*maxPiece : min((i+1)*maxPiece, len(buffer))]
		code := call(function, uintptr(unsafe.Pointer(unsafe.SliceData(piece))), uintptr(len(piece)), w.lib.byteType,
			uintptr(peer), uintptr(tag), w.comm, uintptr(unsafe.Pointer(&r.pieces[i])))
		if err := w.lib.check(name, code); err != nil {
			return nil, err
		}
	}
	return r, nil
}

// Test lets MPI make progress, and reports whether the transfer is done.
func (r *Request) Test() (bool, error) {
	lib := r.world.lib
	for ; len(r.pieces) > 0; r.pieces = r.pieces[1:] {
		var done int32
		code := call(lib.test, uintptr(unsafe.Pointer(&r.pieces[0])), uintptr(unsafe.Pointer(&done)), lib.ignoreStatus)
		if err := lib.check("MPI_Test", code); err != nil || done == 0 {
			return false, err
		}
	}
	return true, nil
}

// Cancel withdraws a receive, and returns when its buffer is free.
func (r *Request) Cancel() error {
	lib := r.world.lib
	for i := range r.pieces {
		if err := lib.check("MPI_Cancel", call(lib.cancel, uintptr(unsafe.Pointer(&r.pieces[i])))); err != nil {
			return err
		}
	}
	return r.wait()
}

// wait polls, ever less often, until the request is done.
func (r *Request) wait() error {
	for polls := 0; ; polls++ {
		if done, err := r.Test(); done || err != nil {
			return err
		}
		time.Sleep(min(time.Duration(polls/64)*100*time.Microsecond, 5*time.Millisecond))
	}
}
