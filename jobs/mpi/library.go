package mpi

import (
	"cmp"
	"os"
	"strings"
	"unsafe"

	"github.com/ebitengine/purego"
	"golang.org/x/sys/unix"

	"github.com/nasd/nasd/internal/errs"
)

// alreadyLoaded stands for the libraries that the program has linked or loaded.
const alreadyLoaded = purego.RTLD_DEFAULT

// handle is an MPI object: a pointer in Open MPI, and a 32-bit number in MPICH,
// which fills the low half on the little-endian machines that we run on.
type handle = uintptr

// library holds the entry points of a libmpi, and its values of the constants
// on which the two families differ.
type library struct {
	initialized, finalized, initThread, queryThread, finalize, abort uintptr
	commIdup, commFree, commRank, commSize, setErrhandler            uintptr
	isend, irecv, test, cancel, errorString, version                 uintptr

	world, byteType, errorsReturn handle
	ignoreStatus                  uintptr
	anySource                     int
}

// load finds the library that the program already has, or else the launcher's.
func load(from launcher) (*library, error) {
	if _, err := purego.Dlsym(alreadyLoaded, "MPI_Initialized"); err == nil {
		return bind(alreadyLoaded)
	}
	names := from.libraries
	switch chosen := os.Getenv("NASD_MPI_LIBRARY"); {
	case chosen != "":
		names = []string{chosen}
	case from.name == "":
		return nil, errs.New(errs.Invalid, "no MPI launcher started this process; use mpirun, srun or nasd run")
	case names == nil:
		return nil, errs.New(errs.Unsupported, "started by %s, so the %d tasks cannot find each other; pass srun --mpi=pmix or --mpi=pmi2", from.name, from.size)
	}
	var failure error
	for _, name := range names {
		// Open MPI's plugins look for its symbols in the global scope.
		loaded, err := purego.Dlopen(name, purego.RTLD_NOW|purego.RTLD_GLOBAL)
		if err == nil {
			return bind(loaded)
		}
		failure = cmp.Or(failure, err)
	}
	return nil, errs.New(errs.Unsupported, "started by %s, but cannot load its MPI library (%v); set NASD_MPI_LIBRARY to that library's path",
		cmp.Or(from.name, "no launcher"), failure)
}

func bind(loaded uintptr) (*library, error) {
	var missing string
	symbol := func(name string) uintptr {
		address, err := purego.Dlsym(loaded, name)
		if err != nil {
			missing = cmp.Or(missing, name)
		}
		return address
	}
	lib := &library{
		initialized: symbol("MPI_Initialized"), finalized: symbol("MPI_Finalized"),
		initThread: symbol("MPI_Init_thread"), queryThread: symbol("MPI_Query_thread"),
		finalize: symbol("MPI_Finalize"), abort: symbol("MPI_Abort"),
		commIdup: symbol("MPI_Comm_idup"), commFree: symbol("MPI_Comm_free"),
		commRank: symbol("MPI_Comm_rank"), commSize: symbol("MPI_Comm_size"),
		setErrhandler: symbol("MPI_Comm_set_errhandler"),
		isend:         symbol("MPI_Isend"), irecv: symbol("MPI_Irecv"),
		test: symbol("MPI_Test"), cancel: symbol("MPI_Cancel"),
		errorString: symbol("MPI_Error_string"), version: symbol("MPI_Get_library_version"),
	}
	if missing != "" {
		return nil, errs.New(errs.Unsupported, "the MPI library lacks %s; set NASD_MPI_LIBRARY to Open MPI's or MPICH's", missing)
	}
	lib.world, lib.byteType, lib.errorsReturn = symbol("ompi_mpi_comm_world"), symbol("ompi_mpi_byte"), symbol("ompi_mpi_errors_return")
	if missing == "" {
		lib.ignoreStatus, lib.anySource = 0, -1
		return lib, nil
	}
	version := firstLine(lib.describe())
	if !strings.Contains(version, "MPICH") && !strings.Contains(version, "MVAPICH") && !strings.Contains(version, "Intel") {
		return nil, errs.New(errs.Unsupported, "the MPI library %q has neither Open MPI's nor MPICH's binary interface", version)
	}
	lib.world, lib.byteType, lib.errorsReturn = 0x44000000, 0x4c00010d, 0x54000001
	lib.ignoreStatus, lib.anySource = 1, -2
	return lib, nil
}

// maxText is the most that either family writes for a version or an error.
const maxText = 8192

// describe returns the library's account of its version and build.
func (l *library) describe() string {
	text, length := make([]byte, maxText), int32(0)
	call(l.version, uintptr(unsafe.Pointer(&text[0])), uintptr(unsafe.Pointer(&length)))
	return unix.ByteSliceToString(text)
}

func firstLine(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	return line
}

// call runs an MPI function and returns its error code.
//
//go:uintptrescapes
func call(function uintptr, args ...uintptr) int32 {
	code, _, _ := purego.SyscallN(function, args...)
	return int32(code)
}

// number calls a function whose only argument is a place for its answer.
func (l *library) number(function uintptr) int {
	var answer int32
	call(function, uintptr(unsafe.Pointer(&answer)))
	return int(answer)
}

func (l *library) flag(function uintptr) bool { return l.number(function) != 0 }

func (l *library) check(name string, code int32) error {
	if code == 0 {
		return nil
	}
	text, length := make([]byte, maxText), int32(0)
	call(l.errorString, uintptr(code), uintptr(unsafe.Pointer(&text[0])), uintptr(unsafe.Pointer(&length)))
	return errs.New(errs.Unavailable, "%s: %s", name, firstLine(unix.ByteSliceToString(text)))
}
