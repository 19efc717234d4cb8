// Package active is the contract for code that runs where the data is.
//
// A kernel has three steps. It starts with parameters, takes runs of whole
// records, and emits a result that merges with the results of its other
// instances. While it takes records it may also write output, which the caller
// of a scan receives in file order. The same kernel runs in a rank or on a
// drive: see RunKernel in package jobs.
//
// A scan starts an instance on each drive and some in the client, and promises
// only that every record reaches exactly one of them. The answer is the same
// everywhere if the kernel keeps two rules:
//
//   - Its merged result does not depend on how the records were shared out, nor
//     on the order of the calls to Take and Merge.
//   - What it writes for a record depends on that record alone, with its offset
//     and the parameters.
//
// Kernels written in Go and linked into the drive are called built in. The
// packages wasm and ebpf below this one make a Kernel from a user's file.
package active

import (
	"context"
	"errors"
	"io"
)

// Limits on what a scan carries. Passing one is an error, never a cut result.
const (
	MaxParams = 256 << 20 // the parameters of a kernel
	MaxResult = 256 << 20 // the result of one instance
	MaxRecord = 64 << 20  // one record, with its delimiter
	MaxOutput = 64 << 20  // what one call of Take writes
	MaxCode   = 32 << 20  // a WebAssembly module or an eBPF object
)

// Kernel is a program over records.
type Kernel struct {
	// Name stands in messages. A drive finds a built-in kernel by it, so change
	// it whenever the meaning of the parameters or of the result changes.
	Name string
	// Engine names the drives' engine that runs Code. Both are empty for a
	// built-in kernel.
	Engine string
	Code   []byte
	// Start makes an instance in this process, and may be called concurrently.
	// On a drive params come from the network: check them. The instance may
	// keep params but not change them. When ctx ends, calls of the instance
	// that would take long should fail.
	Start func(ctx context.Context, params []byte) (Instance, error)
}

// Instance is a started kernel. Its methods are called one at a time: Take and
// Merge in any order, then Result at most once, then Close. After an error only
// Close is called.
type Instance interface {
	// Take consumes one or more whole records, which lie at offset in the file.
	// Each ends with its delimiter, except perhaps the last of the file. Take
	// must not change or keep records. What it writes to out joins the scan's
	// output, and an error from out must be returned.
	Take(offset int64, records []byte, out io.Writer) error
	// Merge adds the result of another instance with the same parameters, as if
	// this one had taken its records. It must check result, and not keep it.
	Merge(result []byte) error
	// Result returns what the instance has gathered, which stays valid after
	// Close. It crosses the network once for each drive, so keep it compact.
	Result() ([]byte, error)
	// Close releases what the instance holds.
	Close() error
}

// Reporter is an Instance that can write what it has gathered for people to read.
type Reporter interface {
	// Report is called in place of Result.
	Report(out io.Writer) error
}

// Report writes a merged result for people to read, or as it is if the kernel's
// instances are not Reporters.
func Report(ctx context.Context, kernel Kernel, params, result []byte, out io.Writer) error {
	instance, err := kernel.Start(ctx, params)
	if err != nil {
		return err
	}
	if reporter, ok := instance.(Reporter); !ok {
		_, err = out.Write(result)
	} else if err = instance.Merge(result); err == nil {
		err = reporter.Report(out)
	}
	return errors.Join(err, instance.Close())
}

// Engine lets a drive run kernels that arrive as code.
type Engine interface {
	// Name is what a Kernel has in its Engine field.
	Name() string
	// Load checks and compiles code. A drive calls it once for each kernel that
	// it keeps in its cache.
	Load(ctx context.Context, code []byte) (Kernel, error)
}
