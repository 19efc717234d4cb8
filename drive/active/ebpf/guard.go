package ebpf

import (
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
)

// guardSection names the map that holds a guard. No section of an object has
// this name, so the kernel's own code cannot reach it.
const guardSection = "guard"

// guard is the state of the code that guardLoops adds. Times are in nanoseconds.
type guard struct {
	countdown uint64 // turns of any loop until the next look at the clock
	deadline  uint64 // zero until the first look
	allowance uint64 // from the first look to the deadline
	expired   uint64
}

// Offsets and size of a guard.
const (
	countdownAt = 8 * iota
	deadlineAt
	allowanceAt
	expiredAt
	guardSize
)

// turnsPerLook makes the clock's cost vanish. The verifier lets a turn have a
// million instructions at most, so a deadline is passed by a fraction of a second.
const turnsPerLook = 256

// guardLoops puts a check at the start of each function that bpf_loop can call.
// After the deadline every such function asks its loop to stop. Jumps inside a
// function are relative and calls go by name, so nothing else has to move.
func guardLoops(program asm.Instructions) asm.Instructions {
	callbacks := make(map[string]bool)
	for _, ins := range program {
		if ins.IsLoadOfFunctionPointer() {
			callbacks[ins.Reference()] = true
		}
	}
	var guarded asm.Instructions
	for _, ins := range program {
		if ins.IsFunctionReference() {
			ins.Constant = -1 // to be worked out again
		}
		if name := ins.Symbol(); callbacks[name] {
			check := deadlineCheck(name + " ")
			check[0] = btf.WithFuncMetadata(check[0].WithSymbol(name).WithSource(ins.Source()), btf.FuncMetadata(&ins))
			guarded = append(guarded, check...)
			ins = btf.WithFuncMetadata(ins.WithSymbol(""), nil)
		}
		guarded = append(guarded, ins)
	}
	return guarded
}

// deadlineCheck leaves R1 and R2, the callback's arguments, as they were.
func deadlineCheck(labels string) asm.Instructions {
	loadGuard := asm.LoadMapValue(asm.R4, 0, 0).WithReference(guardSection)
	return asm.Instructions{
		loadGuard,
		asm.LoadMem(asm.R3, asm.R4, countdownAt, asm.DWord),
		asm.JNE.Imm(asm.R3, 0, labels+"count"),

		asm.Mov.Reg(asm.R6, asm.R1),
		asm.Mov.Reg(asm.R7, asm.R2),
		asm.FnKtimeGetNs.Call(),
		asm.Mov.Reg(asm.R1, asm.R6),
		asm.Mov.Reg(asm.R2, asm.R7),
		loadGuard,
		asm.LoadMem(asm.R3, asm.R4, deadlineAt, asm.DWord),
		asm.JNE.Imm(asm.R3, 0, labels+"compare"),
		asm.LoadMem(asm.R3, asm.R4, allowanceAt, asm.DWord),
		asm.Add.Reg(asm.R3, asm.R0),
		asm.StoreMem(asm.R4, deadlineAt, asm.R3, asm.DWord),
		asm.JLT.Reg(asm.R0, asm.R3, labels+"rewind").WithSymbol(labels + "compare"),
		asm.Mov.Imm(asm.R0, 1),
		asm.StoreMem(asm.R4, expiredAt, asm.R0, asm.DWord),
		asm.Return(),

		asm.Mov.Imm(asm.R3, turnsPerLook).WithSymbol(labels + "rewind"),
		asm.Sub.Imm(asm.R3, 1).WithSymbol(labels + "count"),
		asm.StoreMem(asm.R4, countdownAt, asm.R3, asm.DWord),
	}
}
