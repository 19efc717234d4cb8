package ere

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

var errUnclosed = errors.New(`a [ is not closed; write \[ for the character`)

// bracket translates what follows a [. In there a backslash is not special.
func (p *parser) bracket() (string, error) {
	out := "["
	if p.skip("^") {
		out += "^"
	}
	if end := slices.Index(p.rest, ']'); end > 2 && p.rest[0] == ':' && p.rest[end-1] == ':' {
		return "", fmt.Errorf("a class goes inside brackets: [[%s]]", string(p.rest[:end]))
	}
	for first := true; first || !p.skip("]"); first = false {
		member, err := p.member()
		if err != nil {
			return "", err
		}
		out += member
	}
	return out + "]", nil
}

// member translates a class, a range or a character.
func (p *parser) member() (string, error) {
	if p.skip("[:") {
		name, err := p.upTo(":]")
		if err == nil && p.class(name) == "" {
			err = fmt.Errorf("there is no class [:%s:]", name)
		}
		return p.class(name), err
	}
	low, err := p.character()
	if err != nil || len(p.rest) < 2 || p.rest[0] != '-' || p.rest[1] == ']' {
		return quote(low), err
	}
	p.next()
	high, err := p.character()
	if err == nil && high < low {
		err = errors.New("a range in brackets runs backwards")
	}
	return quote(low) + "-" + quote(high), err
}

func (p *parser) character() (rune, error) {
	for _, mark := range []string{".", "="} {
		if p.skip("[" + mark) {
			name, err := p.upTo(mark + "]")
			r, size := utf8.DecodeRuneInString(name)
			if err == nil && (size == 0 || size != len(name)) {
				err = fmt.Errorf("[%s%s%[1]s] is not one character", mark, name)
			}
			return r, err
		}
	}
	if len(p.rest) == 0 {
		return 0, errUnclosed
	}
	return p.next(), nil
}

func (p *parser) upTo(end string) (string, error) {
	var name []rune
	for !p.skip(end) {
		if len(p.rest) == 0 {
			return "", errUnclosed
		}
		name = append(name, p.next())
	}
	return string(name), nil
}

// letters holds what the GNU C library counts as letters beyond ASCII.
func letters() []*unicode.RangeTable {
	return []*unicode.RangeTable{unicode.L, unicode.Nl, unicode.Nd, unicode.Other_Alphabetic}
}

// IsWord reports whether r is a letter, a digit or the underscore.
func IsWord(r rune) bool { return r == '_' || r >= 0 && unicode.In(r, letters()...) }

// class returns the members of a named class, to stand inside brackets, or "".
func (p *parser) class(name string) string {
	const wideBlanks = `\x{1680}\x{2000}-\x{2006}\x{2008}-\x{200a}\x{205f}\x{3000}`
	var beyond []*unicode.RangeTable
	more := ""
	switch name {
	case "digit", "xdigit":
	case "alpha", "alnum":
		beyond = letters()
	case "upper":
		beyond = []*unicode.RangeTable{unicode.Lu, unicode.Lt, unicode.Other_Uppercase}
	case "lower":
		beyond = []*unicode.RangeTable{unicode.Ll, unicode.Other_Lowercase}
	case "blank":
		more = wideBlanks
	case "space":
		more = wideBlanks + `\x{2028}\x{2029}`
	case "cntrl":
		more = `\x{80}-\x{9f}\x{2028}\x{2029}`
	case "punct":
		beyond, more = []*unicode.RangeTable{unicode.P, unicode.S, unicode.No, unicode.Cf}, `\x{a0}`
	case "graph":
		beyond, more = []*unicode.RangeTable{unicode.L, unicode.M, unicode.N, unicode.P, unicode.S, unicode.Cf}, `\x{a0}`
	case "print":
		beyond = []*unicode.RangeTable{unicode.L, unicode.M, unicode.N, unicode.P, unicode.S, unicode.Cf, unicode.Zs}
	default:
		return ""
	}
	if p.flags&IgnoreCase != 0 && (name == "upper" || name == "lower") {
		return p.class("alpha")
	}
	if p.flags&Bytes != 0 {
		return "[:" + name + ":]"
	}
	return "[:" + name + ":]" + more + beyondASCII(beyond)
}

func beyondASCII(tables []*unicode.RangeTable) string {
	var out strings.Builder
	add := func(low, high, stride rune) {
		if stride == 1 && high >= utf8.RuneSelf {
			out.WriteString(quote(max(low, utf8.RuneSelf)) + "-" + quote(high))
			return
		}
		for r := low; r <= high; r += stride {
			if r >= utf8.RuneSelf {
				out.WriteString(quote(r))
			}
		}
	}
	for _, table := range tables {
		for _, r := range table.R16 {
			add(rune(r.Lo), rune(r.Hi), rune(r.Stride))
		}
		for _, r := range table.R32 {
			add(rune(r.Lo), rune(r.Hi), rune(r.Stride))
		}
	}
	return out.String()
}
