package count

import (
	"math/bits"
	"slices"
)

// Plan is a request made ready for counting. Counters may share it.
type Plan struct {
	classes []plannedClass
	cells   int
	depth   int // of the longest prefix

	numbers map[string]uint32 // by name
	// Only the items that the request mentions get a column, from 1, in the order
	// of their numbers.
	columnOf []uint32
	columns  int
}

// plannedClass is a Class whose items are columns.
type plannedClass struct {
	Class
	firstCell int
	shared    int  // items at the start of the prefix that the class before has too
	wanted    int  // cells
	identity  bool // member i is column i+1, and there are no other columns
}

// NewPlan prepares a request about the items 1 to items. numbers gives the
// number of each name, and must not change.
func NewPlan(q Request, numbers map[string]uint32, items int) *Plan {
	columnOf, mentions := q.mentions(items)
	p := &Plan{classes: make([]plannedClass, len(q)), numbers: numbers, columnOf: columnOf, columns: int(slices.Max(columnOf))}
	columns := make([]uint32, 0, mentions)
	translate := func(items []uint32) []uint32 {
		start := len(columns)
		for _, item := range items {
			columns = append(columns, p.columnOf[item])
		}
		return columns[start:]
	}
	var previous []uint32
	for i, class := range q {
		c := &p.classes[i]
		c.Class, c.firstCell = class, p.cells
		c.Prefix, c.Members = translate(c.Prefix), translate(c.Members)
		c.describe(previous, p.columns)
		p.cells, p.depth, previous = p.cells+c.Cells(), max(p.depth, len(c.Prefix)), c.Prefix
	}
	return p
}

// mentions numbers the items that the request mentions, from 1 and in order, and
// gives the others 0. It also counts the mentions.
func (q Request) mentions(items int) (numbers []uint32, total int) {
	numbers = make([]uint32, items+1)
	for _, c := range q {
		for _, list := range [][]uint32{c.Prefix, c.Members} {
			for _, item := range list {
				numbers[item] = 1
			}
			total += len(list)
		}
	}
	next := uint32(0)
	for item, mentioned := range numbers {
		next += mentioned
		numbers[item] *= next
	}
	return numbers, total
}

func (c *plannedClass) describe(previousPrefix []uint32, columns int) {
	for c.shared < min(len(c.Prefix), len(previousPrefix)) && c.Prefix[c.shared] == previousPrefix[c.shared] {
		c.shared++
	}
	for _, b := range c.Wanted {
		c.wanted += bits.OnesCount8(b)
	}
	if len(c.Wanted) == 0 {
		c.wanted = c.Cells()
	}
	c.identity = len(c.Prefix) == 0 && len(c.Members) == columns
	for i, column := range c.Members {
		c.identity = c.identity && column == uint32(i+1)
	}
}
