// Package mpi is a thin binding to the system's MPI library. Most programs want
// package jobs, which builds on it.
//
// It loads libmpi at run time, without cgo, so one binary serves Open MPI and
// the MPICH family. It takes the library that the program has already linked,
// or else $NASD_MPI_LIBRARY, or else the one that goes with the launcher.
//
// Only non-blocking transfers of bytes are bound. MPI's blocking calls spin on a
// core and cannot be canceled, so waiting is left to the caller.
//
// MPI can be initialized only once in a process. A program that calls jobs.Run
// more than once under a launcher holds a [World] open around those calls.
package mpi

import (
	"errors"
	"os"
	"unsafe"

	"github.com/nasd/nasd/internal/errs"
)

// Threading says which threads may call MPI.
type Threading int

// The levels of MPI_Init_thread.
const (
	Single     Threading = iota // the process has one thread
	Funneled                    // only the thread that initialized MPI
	Serialized                  // any thread, one at a time
	Multiple                    // any thread, at any time
)

// World is a private copy of MPI_COMM_WORLD: its messages never meet those of
// other users of MPI. A World and its requests are for one goroutine at a time.
type World struct {
	lib        *library
	comm       handle
	rank, size int
	owner      bool
}

// Open initializes MPI, or joins it if the program has done so already. Every
// rank calls it. MPI wants Open and Close on one thread: see runtime.LockOSThread.
func Open() (*World, error) {
	defer keepSignalHandlers()()
	disableRegistrationCaches()
	from, _ := findLauncher(os.Getenv)
	lib, err := load(from)
	if err != nil {
		return nil, err
	}
	if lib.flag(lib.finalized) {
		return nil, errs.New(errs.Closed, "MPI has been finalized and cannot start again; hold mpi.Open around all uses of it")
	}
	w := &World{lib: lib, owner: !lib.flag(lib.initialized)}
	if w.owner {
		var provided int32
		if code := call(lib.initThread, 0, 0, uintptr(Multiple), uintptr(unsafe.Pointer(&provided))); code != 0 {
			return nil, errs.New(errs.Unavailable, "MPI_Init_thread failed with code %d", code)
		}
	}
	if err := w.duplicate(); err != nil {
		return nil, err
	}
	if from.size != 0 && from.size != w.size {
		return nil, errors.Join(errs.New(errs.Unsupported,
			"%s started %d ranks, but the MPI library sees %d; set NASD_MPI_LIBRARY to the launcher's own library", from.name, from.size, w.size), w.Close())
	}
	return w, nil
}

func (w *World) duplicate() error {
	lib, request := w.lib, &Request{world: w, pieces: make([]handle, 1)}
	code := call(lib.commIdup, lib.world, uintptr(unsafe.Pointer(&w.comm)), uintptr(unsafe.Pointer(&request.pieces[0])))
	if err := lib.check("MPI_Comm_idup", code); err != nil {
		return err
	}
	if err := request.wait(); err != nil {
		return err
	}
	var rank, size int32
	err := errors.Join(
		lib.check("MPI_Comm_set_errhandler", call(lib.setErrhandler, w.comm, lib.errorsReturn)),
		lib.check("MPI_Comm_rank", call(lib.commRank, w.comm, uintptr(unsafe.Pointer(&rank)))),
		lib.check("MPI_Comm_size", call(lib.commSize, w.comm, uintptr(unsafe.Pointer(&size)))))
	w.rank, w.size = int(rank), int(size)
	return err
}

// Rank returns this process's number.
func (w *World) Rank() int { return w.rank }

// Size returns the number of processes.
func (w *World) Size() int { return w.size }

// Threading returns the level that MPI was initialized with.
func (w *World) Threading() Threading { return Threading(w.lib.number(w.lib.queryThread)) }

// Abort has the launcher end every process of the job. It does not return.
func (w *World) Abort(status int) {
	call(w.lib.abort, w.lib.world, uintptr(status))
	os.Exit(status)
}

// Close finalizes MPI if Open initialized it, and otherwise leaves that to its
// owner. Every rank calls it once, with no request under way.
func (w *World) Close() error {
	err := w.lib.check("MPI_Comm_free", call(w.lib.commFree, uintptr(unsafe.Pointer(&w.comm))))
	if w.owner {
		if finalizeCanHang(w.lib.describe()) {
			meetOutsideMPI()
		}
		if code := call(w.lib.finalize); code != 0 {
			return errs.New(errs.Unavailable, "MPI_Finalize failed with code %d", code)
		}
	}
	return err
}
