// Command gen writes the assembly of package literal. Run `go generate` there.
package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

func main() {
	ConstraintExpr("amd64,!purego")
	TEXT("findAVX2", NOSPLIT, "func(text *byte, blocks int, s *byte, middle, last int) (passed int, places uint64)")
	Pragma("noescape")
	Doc("findAVX2 goes through blocks of 64 places in text, and stops at the last or at the",
		"first where s may be: its bytes 0, middle and last agree with the text. It returns",
		"that block's offset, and a bit for each such place.")
	text, blocks, s := Load(Param("text"), GP64()), Load(Param("blocks"), GP64()), Load(Param("s"), GP64())
	zero, start := GP64(), GP64()
	XORQ(zero, zero)
	MOVQ(text, start)
	probes := []reg.Register{zero, Load(Param("middle"), GP64()), Load(Param("last"), GP64())}
	var wanted []reg.VecVirtual
	for i, probe := range probes {
		wanted = append(wanted, YMM())
		VPBROADCASTB(Mem{Base: s, Index: probe, Scale: 1}, wanted[i])
	}

	Label("block")
	halves, one := []reg.VecVirtual{YMM(), YMM()}, YMM()
	for h, half := range halves {
		VPCMPEQB(Mem{Base: text, Disp: 32 * h}, wanted[0], half)
		for i := 1; i < len(probes); i++ {
			VPCMPEQB(Mem{Base: text, Index: probes[i], Scale: 1, Disp: 32 * h}, wanted[i], one)
			VPAND(one, half, half)
		}
	}
	VPOR(halves[0], halves[1], one)
	VPTEST(one, one)
	JNE(LabelRef("done"))
	DECQ(blocks)
	JEQ(LabelRef("done"))
	ADDQ(U8(64), text)
	JMP(LabelRef("block"))

	Label("done")
	low, high := GP64(), GP64()
	VPMOVMSKB(halves[0], low.As32())
	VPMOVMSKB(halves[1], high.As32())
	SHLQ(U8(32), high)
	ORQ(high, low)
	SUBQ(start, text)
	Store(text, Return("passed"))
	Store(low, Return("places"))
	VZEROUPPER()
	RET()
	Generate()
}
