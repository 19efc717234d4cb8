// Package match finds the lines that match a regular expression.
//
// It looks first for a string that every match must hold, if there is one, and
// gives only those lines to an automaton. Time is linear in the text.
package match

import (
	"bytes"
	"context"
	"regexp/syntax"
	"unicode/utf8"

	"github.com/nasd/nasd/apps/search/internal/ere"
	"github.com/nasd/nasd/apps/search/internal/literal"
	"github.com/nasd/nasd/internal/errs"
)

// Limits on a pattern.
const (
	MaxPattern      = 64 << 10
	maxInstructions = 1 << 17
)

// Matcher searches for one pattern. It is not safe for concurrent use.
type Matcher struct {
	needed    []byte // every matching line holds it
	suffices  bool   // every line that holds it matches
	automaton *automaton
}

// Compile prepares a pattern. When ctx ends, a slow search fails.
func Compile(ctx context.Context, pattern string, flags ere.Flags) (*Matcher, error) {
	if len(pattern) > MaxPattern {
		return nil, errs.New(errs.Limit, "the pattern is longer than the limit of %d KiB", MaxPattern>>10)
	}
	tree, err := ere.Parse(pattern, flags)
	if err != nil {
		return nil, err
	}
	program, err := syntax.Compile(tree.Simplify())
	if err != nil || len(program.Inst) > maxInstructions {
		return nil, errs.New(errs.Limit, "pattern %.60q is too complex", pattern)
	}
	m := &Matcher{automaton: newAutomaton(ctx, program, flags&ere.Bytes != 0)}
	for _, r := range needed(tree) {
		if flags&ere.Bytes != 0 {
			m.needed = append(m.needed, byte(r))
		} else {
			m.needed = utf8.AppendRune(m.needed, r)
		}
	}
	m.suffices = tree.Op == syntax.OpLiteral && len(m.needed) > 0 && len(m.needed) <= literal.MaxLength
	m.needed = m.needed[:min(len(m.needed), literal.MaxLength)]
	if !m.suffices && len(m.needed) < 2 {
		m.needed = nil // nearly every line would have it
	}
	return m, nil
}

// needed returns a string that every match of the tree holds, perhaps empty.
func needed(tree *syntax.Regexp) (longest []rune) {
	switch {
	case tree.Op == syntax.OpLiteral && tree.Flags&syntax.FoldCase == 0:
		return tree.Rune
	case tree.Op == syntax.OpConcat, tree.Op == syntax.OpPlus, tree.Op == syntax.OpRepeat && tree.Min > 0:
		for _, part := range tree.Sub {
			if runes := needed(part); len(runes) > len(longest) {
				longest = runes
			}
		}
	}
	return longest
}

// Next returns the first matching line of text as text[start:end], with its
// newline if it has one. If there is none, both are len(text).
func (m *Matcher) Next(text []byte) (start, end int, err error) {
	if len(m.needed) == 0 {
		at, err := m.automaton.find(text)
		if at < 0 {
			return len(text), len(text), err
		}
		start, end = lineAround(text, at)
		return start, end, nil
	}
	for from := 0; ; from += end {
		at := literal.Index(text[from:], m.needed)
		if at < 0 {
			return len(text), len(text), nil
		}
		start, end = lineAround(text[from:], at)
		if !m.suffices {
			at, err = m.automaton.find(text[from+start : from+end])
		}
		if at >= 0 || err != nil {
			return from + start, from + end, err
		}
	}
}

func lineAround(text []byte, at int) (start, end int) {
	start = bytes.LastIndexByte(text[:at], '\n') + 1
	if length := bytes.IndexByte(text[at:], '\n'); length >= 0 {
		return start, at + length + 1
	}
	return start, len(text)
}
