package match

import (
	"context"
	"encoding/binary"
	"regexp/syntax"
	"slices"
	"unicode/utf8"

	"github.com/nasd/nasd/apps/search/internal/ere"
)

// An entry of the table is a state's number times 256, or one of these.
const (
	unknown = -1
	matched = -2

	lineStart = 0 // the state in which every line begins
)

// When the automaton passes one of these limits, it forgets all and starts over.
const (
	maxStates    = 4096
	maxWideMoves = 1 << 16
	maxKeyBytes  = 8 << 20
)

// What came before the present place in the line.
const (
	afterNothing = iota
	afterWord
	afterOther
)

// notUTF8 is the character that a stray byte makes. Nothing matches it.
const notUTF8 rune = -1

// automaton is a deterministic automaton that is built as the text needs it. A
// state is the set of the program's instructions that are waiting there.
type automaton struct {
	ctx     context.Context
	program *syntax.Prog
	bytes   bool // a character is a byte

	table    []int32            // moves on the bytes that are characters
	wide     map[wideMove]int32 // moves on other characters
	keys     []string           // by state: what came before, then the instructions
	states   map[string]int32
	keyBytes int

	visited []bool // by instruction, while a move is worked out
}

type wideMove struct {
	state int32
	r     rune
}

func newAutomaton(ctx context.Context, program *syntax.Prog, bytes bool) *automaton {
	a := &automaton{ctx: ctx, program: program, bytes: bytes, visited: make([]bool, len(program.Inst))}
	a.forget()
	return a
}

func (a *automaton) forget() {
	a.table, a.keys, a.keyBytes = a.table[:0], a.keys[:0], 0
	a.wide, a.states = make(map[wideMove]int32), make(map[string]int32)
	a.intern(string([]byte{afterNothing}))
}

func (a *automaton) intern(key string) int32 {
	state, known := a.states[key]
	if !known {
		state = int32(len(a.table))
		a.table = append(a.table, slices.Repeat([]int32{unknown}, 256)...)
		a.states[key], a.keys, a.keyBytes = state, append(a.keys, key), a.keyBytes+len(key)
	}
	return state
}

// find returns the index of some byte of the first matching line, or -1.
func (a *automaton) find(text []byte) (int, error) {
	state := int32(lineStart)
	for i := 0; ; {
		if state, i = follow(a.table, state, text, i); i == len(text) {
			break
		}
		if a.table[state+int32(text[i])] == matched {
			return i, nil
		}
		next, size, err := a.learn(state, text[i:])
		if err != nil {
			return -1, err
		}
		if next == matched {
			return i, nil
		}
		state, i = next, i+size
	}
	if last := len(text) - 1; last >= 0 && text[last] != '\n' && a.move(a.keys[state/256], '\n') == "" {
		return last, nil
	}
	return -1, nil
}

// follow is the inner loop. It goes on from text[i] while the moves are known.
func follow(table []int32, state int32, text []byte, i int) (int32, int) {
	for ; i < len(text); i++ {
		next := table[state+int32(text[i])]
		if next < 0 {
			break
		}
		state = next
	}
	return state, i
}

// learn returns the move on the first character of text, which the table lacks.
func (a *automaton) learn(state int32, text []byte) (next int32, size int, err error) {
	r, size, narrow := ere.RuneOfByte(text[0]), 1, a.bytes || text[0] < utf8.RuneSelf
	if !narrow {
		if r, size = utf8.DecodeRune(text); size == 1 {
			r = notUTF8
		}
		if next, known := a.wide[wideMove{state, r}]; known {
			return next, size, nil
		}
	}
	from := a.keys[state/256]
	if len(a.keys) >= maxStates || len(a.wide) >= maxWideMoves || a.keyBytes >= maxKeyBytes {
		a.forget()
		state = a.intern(from)
	}
	next = matched
	if key := a.move(from, r); key != "" {
		next = a.intern(key)
	}
	if narrow {
		a.table[state+int32(text[0])] = next
	} else {
		a.wide[wideMove{state, r}] = next
	}
	return next, size, a.ctx.Err()
}

// move returns the key of the state after r, or "" if a match ends before r.
func (a *automaton) move(key string, r rune) string {
	holding := assertionsBetween(key[0], r)
	pending := []uint32{uint32(a.program.Start)} // a match may start anywhere
	for rest := []byte(key[1:]); len(rest) > 0; rest = rest[4:] {
		pending = append(pending, binary.LittleEndian.Uint32(rest))
	}
	var waiting []uint32
	for clear(a.visited); len(pending) > 0; {
		pc := pending[len(pending)-1]
		if pending = pending[:len(pending)-1]; a.visited[pc] {
			continue
		}
		a.visited[pc] = true
		switch inst := &a.program.Inst[pc]; inst.Op {
		case syntax.InstMatch:
			return ""
		case syntax.InstFail:
		case syntax.InstAlt, syntax.InstAltMatch:
			pending = append(pending, inst.Out, inst.Arg)
		case syntax.InstNop, syntax.InstCapture:
			pending = append(pending, inst.Out)
		case syntax.InstEmptyWidth:
			if syntax.EmptyOp(inst.Arg)&^holding == 0 {
				pending = append(pending, inst.Out)
			}
		default:
			if r != '\n' && r != notUTF8 && inst.MatchRune(r) {
				waiting = append(waiting, inst.Out)
			}
		}
	}
	return keyAfter(r, waiting)
}

func keyAfter(r rune, waiting []uint32) string {
	key := []byte{afterOther}
	if r == '\n' {
		key[0] = afterNothing
	} else if ere.IsWord(r) {
		key[0] = afterWord
	}
	slices.Sort(waiting)
	for _, pc := range slices.Compact(waiting) {
		key = binary.LittleEndian.AppendUint32(key, pc)
	}
	return string(key)
}

func assertionsBetween(before byte, r rune) (holding syntax.EmptyOp) {
	if before == afterNothing {
		holding |= syntax.EmptyBeginLine
	}
	if r == '\n' {
		holding |= syntax.EmptyEndLine
	}
	switch word := ere.IsWord(r); {
	case word == (before == afterWord):
		return holding | syntax.EmptyNoWordBoundary
	case word:
		return holding | syntax.EmptyWordBoundary | ere.WordStart
	}
	return holding | syntax.EmptyWordBoundary | ere.WordEnd
}
