package wasm

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/nasd/nasd/drive/active/internal/abi"
	"github.com/nasd/nasd/internal/errs"
)

// leastInput is the size of the first input buffer. Each later one is twice as
// large if memory allows, since a kernel may never free the old ones.
const leastInput = 4 << 20

// machine implements abi.Machine on a worker.
type machine struct {
	ctx       context.Context
	worker    *worker
	callTime  time.Duration
	cpuBefore time.Duration

	input          []byte // the kernel's buffer, in the shared memory
	failed, closed bool
}

func (m *machine) instantiate() error {
	version, err := m.ask(request{kind: doInstantiate}, nil)
	if err != nil {
		return err
	}
	return abi.CheckVersion(version)
}

func (m *machine) Call(step abi.Step, offset int64, input []byte, out io.Writer) error {
	if m.closed || m.failed {
		return errs.New(errs.Closed, "the instance has ended")
	}
	err := m.makeRoom(len(input))
	if err == nil {
		copy(m.input, input)
		_, err = m.ask(request{kind: doCall, step: step, offset: offset, size: uint32(len(input))}, out)
	}
	if err != nil {
		m.failed = true
		return fmt.Errorf("%v: %w", step, err)
	}
	return nil
}

func (m *machine) makeRoom(size int) error {
	if size <= len(m.input) {
		return nil
	}
	memory := m.worker.memory
	if size = max(size, min(max(leastInput, 2*len(m.input)), len(memory)/8)); size > len(memory) {
		return errMemory(len(memory))
	}
	address, err := m.ask(request{kind: doBuffer, size: uint32(size)}, nil)
	if err != nil {
		return err
	}
	if int64(address)+int64(size) > int64(len(memory)) {
		return errs.New(errs.Invalid, "the input buffer lies outside the kernel's memory")
	}
	m.input = memory[address:][:size]
	return nil
}

func (m *machine) ask(r request, out io.Writer) (uint32, error) {
	return m.worker.ask(m.ctx, r, nil, m.callTime, out)
}

// Close leaves the worker for another instance, unless anything went wrong in it.
func (m *machine) Close() error {
	switch {
	case m.closed:
	case m.failed || m.worker.wipe() != nil:
		m.worker.kill()
	default:
		idle.put(m.worker)
	}
	m.closed = true
	return nil
}
