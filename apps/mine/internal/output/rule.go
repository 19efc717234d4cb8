package output

import (
	"math"
	"strconv"

	"github.com/nasd/nasd/apps/mine/internal/rules"
)

// PrintRule adds a rule's line.
func (p *Printer) PrintRule(r rules.Rule) error {
	p.rule = p.stream.appendRule(p.rule[:0], r)
	p.reserve(len(p.rule))
	p.used += copy(p.buffer[p.used:], p.rule)
	p.lines++
	return p.err
}

func (s *Stream) appendRule(dst []byte, r rules.Rule) []byte {
	around := [...][3]string{
		Text:      {"", " => ", " ("},
		CSV:       {`"{`, `}","{`, `}",`},
		JSONLines: {`{"antecedent": [`, `], "consequent": [`, `], "count": `},
	}[s.format]
	dst = s.appendItems(append(dst, around[0]...), r.Antecedent)
	dst = s.appendItems(append(dst, around[1]...), r.Consequent)
	dst = strconv.AppendInt(append(dst, around[2]...), r.Both, 10)
	if s.format == Text {
		dst = strconv.AppendFloat(append(dst, ", confidence "...), r.Confidence(), 'f', 3, 64)
		dst = strconv.AppendFloat(append(dst, ", lift "...), r.Lift(), 'f', 2, 64)
		return append(dst, ")\n"...)
	}
	names := rules.MeasureNames()
	for i, value := range r.Measures() {
		if dst = append(dst, ','); s.format == JSONLines {
			dst = append(append(append(dst, ` "`...), names[i]...), `": `...)
		}
		switch {
		case math.IsInf(value, 0) && s.format == JSONLines:
			dst = append(dst, "null"...)
		case math.IsInf(value, 0):
			dst = append(dst, "inf"...)
		case i == rules.PValue: // on large files the digits after these are noise
			dst = strconv.AppendFloat(dst, value, 'g', 5, 64)
		default:
			dst = strconv.AppendFloat(dst, value, 'g', -1, 64)
		}
	}
	if s.format == JSONLines {
		dst = append(dst, '}')
	}
	return append(dst, '\n')
}

func (s *Stream) appendItems(dst []byte, items []uint32) []byte {
	for _, item := range items {
		dst = append(dst, s.spellings[s.starts[item]:s.starts[item+1]]...)
	}
	return dst[:len(dst)-len(s.separator)]
}
