// Package ere reads POSIX extended regular expressions, with GNU grep's
// extensions, into the trees of regexp/syntax. What POSIX leaves undefined and
// greps disagree on is refused, as are back-references.
package ere

import (
	"cmp"
	"errors"
	"fmt"
	"regexp/syntax"
	"strings"
	"unicode/utf8"

	"github.com/nasd/nasd/internal/errs"
)

// regexp/syntax has no assertions for \< and \>. Lines have no use for the start
// and end of the text, so a parsed tree has those in their place.
const (
	WordStart = syntax.EmptyBeginText
	WordEnd   = syntax.EmptyEndText
)

// Flags change the meaning of a pattern.
type Flags uint8

// The flags. They travel in a kernel's parameters.
const (
	IgnoreCase Flags = 1 << iota
	Fixed            // no character is special
	Bytes            // a character is a byte, as in the C locale, and not UTF-8
)

// highBytes is where the bytes above ASCII stand among the runes under Bytes.
// These private-use runes have no case and belong to no class.
const highBytes = 0xf700

// RuneOfByte returns what stands for b in a tree that was parsed with Bytes.
func RuneOfByte(b byte) rune {
	if b >= utf8.RuneSelf {
		return highBytes + rune(b)
	}
	return rune(b)
}

// Parse reads a pattern. Each of its lines is an alternative, as in grep.
func Parse(pattern string, flags Flags) (*syntax.Regexp, error) {
	if flags&Bytes == 0 && !utf8.ValidString(pattern) {
		return nil, errs.New(errs.Invalid, "the pattern is not UTF-8; set LC_ALL=C to search for bytes")
	}
	var choices []string
	for line := range strings.SplitSeq(pattern, "\n") {
		p := parser{flags: flags, rest: []rune(line)}
		if flags&Bytes != 0 {
			p.rest = p.rest[:0]
			for _, b := range []byte(line) {
				p.rest = append(p.rest, RuneOfByte(b))
			}
		}
		choice, err := p.alternatives(0)
		if err != nil {
			return nil, errs.New(errs.Invalid, "pattern %.60q: %w", line, err)
		}
		choices = append(choices, choice)
	}
	options := syntax.Perl&^syntax.OneLine | syntax.DotNL
	if flags&IgnoreCase != 0 {
		options |= syntax.FoldCase
	}
	tree, err := syntax.Parse(strings.Join(choices, "|"), options)
	if failure, ok := errors.AsType[*syntax.Error](err); ok { // whose text quotes the translation
		return nil, errs.New(errs.Invalid, "pattern %.60q: %s", pattern, failure.Code)
	}
	return tree, err
}

// parser translates one line of a pattern into the syntax of package regexp.
type parser struct {
	flags Flags
	rest  []rune
}

const maxDepth = 200

func (p *parser) next() (r rune) {
	r, p.rest = p.rest[0], p.rest[1:]
	return r
}

// skip takes prefix, which is ASCII, if the rest starts with it.
func (p *parser) skip(prefix string) bool {
	if len(p.rest) < len(prefix) || string(p.rest[:len(prefix)]) != prefix {
		return false
	}
	p.rest = p.rest[len(prefix):]
	return true
}

func (p *parser) alternatives(depth int) (string, error) {
	var out strings.Builder
	for len(p.rest) > 0 && (depth == 0 || p.rest[0] != ')') {
		if p.flags&Fixed != 0 {
			out.WriteString(quote(p.next()))
			continue
		}
		if p.skip("|") {
			out.WriteByte('|')
			continue
		}
		if repeat := p.repeat(); repeat != "" {
			return "", fmt.Errorf(`%s repeats nothing; write \%c for the character`, repeat, repeat[0])
		}
		atom, repeatable, err := p.atom(depth)
		if err != nil {
			return "", err
		}
		for repeatable {
			repeat := p.repeat()
			if repeatable = repeat != ""; repeatable {
				atom = "(?:" + atom + ")" + repeat
			}
		}
		out.WriteString(atom)
	}
	return out.String(), nil
}

// repeat takes a repetition, if one comes next.
func (p *parser) repeat() string {
	if len(p.rest) > 0 && strings.ContainsRune("*+?", p.rest[0]) {
		return string(p.next())
	}
	end := 1
	for end < len(p.rest) && strings.ContainsRune("0123456789,", p.rest[end]) {
		end++
	}
	if end == len(p.rest) || len(p.rest) == 0 || p.rest[0] != '{' || p.rest[end] != '}' {
		return ""
	}
	counts := strings.Split(string(p.rest[1:end]), ",")
	if len(counts) > 2 || end == 1 {
		return ""
	}
	for i, count := range counts {
		if count != "" || i == 0 {
			counts[i] = cmp.Or(strings.TrimLeft(count, "0"), "0")
		}
	}
	p.rest = p.rest[end+1:]
	return "{" + strings.Join(counts, ",") + "}"
}

func (p *parser) atom(depth int) (text string, repeatable bool, err error) {
	switch r := p.next(); r {
	case '^', '$':
		return string(r), false, nil
	case '.':
		return ".", true, nil
	case '[':
		text, err = p.bracket()
		return text, true, err
	case '\\':
		return p.escape()
	case '(':
		if depth == maxDepth {
			return "", false, fmt.Errorf("groups nest deeper than the limit of %d", maxDepth)
		}
		if text, err = p.alternatives(depth + 1); err == nil && !p.skip(")") {
			err = errors.New(`a ( is not closed; write \( for the character`)
		}
		return "(?:" + text + ")", true, err
	default:
		return quote(r), true, nil
	}
}

func (p *parser) escape() (text string, repeatable bool, err error) {
	if len(p.rest) == 0 {
		return "", false, errors.New(`it ends in a backslash; write \\ for the character`)
	}
	r := p.next()
	if assertion, ok := map[rune]string{'b': `\b`, 'B': `\B`, '<': `\A`, '>': `\z`, '`': "^", '\'': "$"}[r]; ok {
		return assertion, false, nil
	}
	if class, ok := map[rune]string{'w': "[_", 'W': "[^_"}[r]; ok {
		return class + p.class("alnum") + "]", true, nil
	}
	if class, ok := map[rune]string{'s': "[", 'S': "[^"}[r]; ok {
		return class + p.class("space") + "]", true, nil
	}
	switch {
	case r >= '1' && r <= '9':
		return "", false, errors.New("back-references are not supported")
	case r < utf8.RuneSelf && IsWord(r) && r != '_':
		return "", false, fmt.Errorf(`\%c means nothing in an extended regular expression; for digits write [0-9]`, r)
	}
	return quote(r), true, nil
}

func quote(r rune) string { return fmt.Sprintf(`\x{%x}`, r) }
