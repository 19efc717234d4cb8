package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// fold combines the eight numbers of a vector into one.
func fold(v reg.VecVirtual, combine func(...Op)) reg.GPVirtual {
	other, result := XMM(), GP64()
	VEXTRACTI128(U8(1), v, other)
	combine(other, v.AsX(), v.AsX())
	for _, order := range []U8{0x4e, 0xb1} {
		VPSHUFD(order, v.AsX(), other)
		combine(other, v.AsX(), v.AsX())
	}
	VMOVD(v.AsX(), result.As32())
	return result
}

func survey() {
	TEXT("surveyAVX2", NOSPLIT, "func(entries *uint32, n int) (ends, empty, unordered int)")
	Pragma("noescape")
	Doc("surveyAVX2 judges each of the n entries after the first, a multiple of 8, by the one before it.")
	entries, n := Load(Param("entries"), GP64()), Load(Param("n"), GP64())
	zero, ends, empty, unordered := YMM(), YMM(), YMM(), YMM()
	for _, v := range []reg.VecVirtual{zero, ends, empty, unordered} {
		VPXOR(v, v, v)
	}
	Label("group")
	before, entry, end, match := YMM(), YMM(), YMM(), YMM()
	VMOVDQU(Mem{Base: entries}, before)
	VMOVDQU(Mem{Base: entries, Disp: 4}, entry)
	VPCMPEQD(zero, entry, end)
	VPSUBD(end, ends, ends)
	VPOR(before, entry, match)
	VPCMPEQD(zero, match, match)
	VPSUBD(match, empty, empty)
	VPMAXUD(before, entry, match)
	VPCMPEQD(before, match, match)
	VPANDN(match, end, match)
	VPSUBD(match, unordered, unordered)
	ADDQ(U8(32), entries)
	SUBQ(U8(8), n)
	JNZ(LabelRef("group"))
	Store(fold(ends, VPADDD), Return("ends"))
	Store(fold(empty, VPADDD), Return("empty"))
	Store(fold(unordered, VPADDD), Return("unordered"))
	VZEROUPPER()
	RET()
}

// eachEntry makes a loop over n entries, a multiple of 8, that leaves for the
// label "refused" at one that is not below limit.
func eachEntry(entries, n, limit reg.Register, use func(k int, entry reg.GPVirtual)) {
	Label("group")
	for k := range 8 {
		entry := GP64()
		MOVL(Mem{Base: entries, Disp: 4 * k}, entry.As32())
		CMPQ(entry, limit)
		JCC(LabelRef("refused"))
		use(k, entry)
	}
	ADDQ(U8(32), entries)
	SUBQ(U8(8), n)
	JNZ(LabelRef("group"))
}

// finish returns how many entries are left, which is 0 unless one was refused.
func finish(n reg.Register) {
	Label("refused")
	Store(n, Return("left"))
	RET()
}

func histogram() {
	TEXT("histogramAsm", NOSPLIT, "func(counts []int64, entries *uint32, n int) (left int)")
	Pragma("noescape")
	Doc("histogramAsm is Histogram for a multiple of 8 entries. It stops at one that is out of range.")
	counts, n := Load(Param("counts").Base(), GP64()), Load(Param("n"), GP64())
	eachEntry(Load(Param("entries"), GP64()), n, Load(Param("counts").Len(), GP64()), func(_ int, entry reg.GPVirtual) {
		INCQ(Mem{Base: counts, Index: entry, Scale: 8})
	})
	finish(n)
}

func recode() {
	TEXT("recodeAsm", NOSPLIT, "func(dst *uint32, table []uint32, entries *uint32, n int) (kept, left int)")
	Pragma("noescape")
	Doc("recodeAsm is Recode for a multiple of 8 entries. It stops at one that is out of range.")
	dst, table, n := Load(Param("dst"), GP64()), Load(Param("table").Base(), GP64()), Load(Param("n"), GP64())
	kept := GP64()
	XORQ(kept, kept)
	eachEntry(Load(Param("entries"), GP64()), n, Load(Param("table").Len(), GP64()), func(_ int, entry reg.GPVirtual) {
		MOVL(Mem{Base: table, Index: entry, Scale: 4}, entry.As32())
		MOVL(entry.As32(), Mem{Base: dst, Index: kept, Scale: 4})
		ADDL(entry.As32(), entry.As32())
		SBBQ(I8(-1), kept)
	})
	Store(kept, Return("kept"))
	finish(n)
}

func increment() {
	TEXT("incrementAsm", NOSPLIT, "func(low []uint8, cells, listed *uint32, n int) (left int)")
	Pragma("noescape")
	Doc("incrementAsm is Cells.increment for a multiple of 8 cells. It stops at one that is out of range.")
	low, cells, n := Load(Param("low").Base(), GP64()), Load(Param("cells"), GP64()), Load(Param("n"), GP64())
	carried := GP64()
	label := func(name string, k int) string { return name + string(rune('0'+k)) }
	eachEntry(Load(Param("listed"), GP64()), n, Load(Param("low").Len(), GP64()), func(k int, cell reg.GPVirtual) {
		MOVQ(cell, carried)
		INCB(Mem{Base: low, Index: cell, Scale: 1})
		JZ(LabelRef(label("carry", k)))
		Label(label("next", k))
	})
	finish(n)
	for k := range 8 {
		Label(label("carry", k))
		ADDL(U32(256), Mem{Base: cells, Index: carried, Scale: 4})
		JMP(LabelRef(label("next", k)))
	}
}
