package sdk

import (
	"bytes"
	"errors"
	"unsafe"
)

// version is that of the interface with the engine.
const version = 1

const (
	stepStart = iota + 1
	stepTake
	stepMerge
	stepResult
	stepReport
)

var (
	input    []byte // the engine copies each call's input here
	instance Instance
)

//go:wasmimport nasd emit
func emit(data unsafe.Pointer, size uint32)

//go:wasmimport nasd fail
func fail(text unsafe.Pointer, size uint32)

//go:wasmexport nasd_version
func exportVersion() uint32 { return version }

//go:wasmexport nasd_buffer
func exportBuffer(size uint32) unsafe.Pointer {
	input = make([]byte, size)
	return unsafe.Pointer(unsafe.SliceData(input))
}

//go:wasmexport nasd_call
func exportCall(step uint32, offset int64, size uint32) uint32 {
	err := call(step, offset, input[:size:size])
	if err == nil {
		return 0
	}
	text := err.Error()
	fail(unsafe.Pointer(unsafe.StringData(text)), uint32(len(text)))
	return 1
}

func call(step uint32, offset int64, data []byte) (err error) {
	reporter, reports := instance.(Reporter)
	switch {
	case start == nil:
		return errors.New("the module did not call sdk.Register from an init function")
	case step == stepStart:
		instance, err = start(bytes.Clone(data))
		return err
	case step == stepTake:
		return instance.Take(offset, data, output{})
	case step == stepMerge:
		return instance.Merge(data)
	case step == stepReport && reports:
		return reporter.Report(output{})
	}
	result, err := instance.Result()
	if err == nil {
		_, err = output{}.Write(result)
	}
	return err
}

type output struct{}

func (output) Write(p []byte) (int, error) {
	emit(unsafe.Pointer(unsafe.SliceData(p)), uint32(len(p)))
	return len(p), nil
}
