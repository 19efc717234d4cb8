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
	shared    int          // items at the start of the prefix that the class before has too
	wanted    int          // cells
	rows      []plannedRow // that have a wanted cell
	identity  bool         // member i is column i+1, and there are no other columns
}

// plannedRow is a row of a class's cells.
type plannedRow struct {
	member, firstCell uint32   // within the class
	wanted            []uint32 // cells, from firstCell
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
	var previous, all []uint32
	for i, class := range q {
		c := &p.classes[i]
		c.Class, c.firstCell = class, p.cells
		c.Prefix, c.Members = translate(c.Prefix), translate(c.Members)
		c.describe(previous, p.columns)
		for len(all) < len(c.Members) {
			all = append(all, uint32(len(all)))
		}
		c.listRows(all)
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

// listRows spares each block a search for the wanted cells. all counts up from 0.
func (c *plannedClass) listRows(all []uint32) {
	var listed []uint32
	if len(c.Wanted) > 0 {
		listed = make([]uint32, 0, c.wanted)
	}
	for row := c.From; row < c.To; row++ {
		first, wanted := c.RowStart(row), all[:len(c.Members)-row-1]
		if len(c.Wanted) > 0 {
			for _, i := range wanted {
				if c.Wants(first + int(i)) {
					listed = append(listed, i)
				}
			}
			wanted, listed = listed, listed[len(listed):]
		}
		if len(wanted) > 0 {
			c.rows = append(c.rows, plannedRow{uint32(row), uint32(first), wanted})
		}
	}
}
