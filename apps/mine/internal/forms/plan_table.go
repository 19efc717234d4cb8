package forms

import (
	"slices"
	"strconv"
	"strings"
)

// maxTitle is how many rows may stand above a header.
const maxTitle = 20

// shape is a sample read as a table: perhaps a header, and a body.
type shape struct {
	Plan
	body []sampleRow
}

// shapeFrom takes table[top] for the header.
func shapeFrom(table []sampleRow, top int) shape {
	head := table[top]
	lastLine := head.line + strings.Count(strings.Join(head.fields, ""), "\n")
	body := slices.DeleteFunc(slices.Clone(table[top+1:]), func(row sampleRow) bool { return slices.Equal(row.fields, head.fields) })
	return shape{Plan{header: head.fields, width: len(head.fields), skip: lastLine}, body}
}

// headless takes every row for data.
func headless(table []sampleRow) shape {
	s := shape{body: table}
	for _, row := range table {
		s.width = max(s.width, len(row.fields))
	}
	return s
}

// headerRow returns the row that is the header if there is one: the first that
// holds the columns the user named, or else the first that is no mere title.
func headerRow(table []sampleRow, o Options) int {
	top := table[:min(len(table), maxTitle+1)]
	for _, name := range append(slices.Clone(o.Key), o.Item) {
		if _, err := strconv.Atoi(name); err == nil || name == "" {
			continue
		}
		if row := slices.IndexFunc(top, func(row sampleRow) bool { return len(row.fields) > 1 && findColumn(row.fields, name) >= 0 }); row >= 0 {
			return row
		}
	}
	var widths []int
	for _, row := range table {
		widths = append(widths, len(row.fields))
	}
	slices.Sort(widths)
	usual := widths[len(widths)/2]
	return max(0, slices.IndexFunc(top, func(row sampleRow) bool { return len(row.fields) >= usual }))
}

// fits reports whether nearly all of the body has the header's width.
func (s shape) fits() bool {
	misfits := 0
	for _, row := range s.body {
		if len(row.fields) > s.width || row.padded < s.width {
			misfits++
		}
	}
	return s.width > 1 && misfits <= (len(s.body)+6)/10
}

// planTable decides what a sample of rows is.
func planTable(table []sampleRow, o Options) (Plan, error) {
	if len(table) == 0 {
		return Plan{Format: Basket}, nil
	}
	s := shapeFrom(table, headerRow(table, o))
	if o.Header == "no" {
		s = headless(table)
	}
	switch {
	case o.Format == Basket:
		return planBaskets(table, o)
	case o.Format == OneHot:
		return s.planOneHot(o)
	case o.Format == Long, o.Item != "":
		return s.orHeadless(table, o, shape.planLong)
	case len(o.Key) > 0 && s.isOneHot(o):
		return s.planOneHot(o)
	case len(o.Key) > 0:
		return s.orHeadless(table, o, shape.planLong)
	case s.isLong():
		return s.planLong(o)
	case s.isOneHot(o):
		return s.planOneHot(o)
	}
	if err := s.checkIsBaskets(table, o); err != nil {
		return Plan{}, err
	}
	return planBaskets(table, o)
}

// orHeadless plans a table whose first row may be a header or data.
func (s shape) orHeadless(table []sampleRow, o Options, plan func(shape, Options) (Plan, error)) (Plan, error) {
	named := slices.ContainsFunc(append(slices.Clone(o.Key), o.Item), func(name string) bool { return name != "" && !isDigits([]byte(name)) })
	switch {
	case named, o.Header == "yes", o.Header == "no", s.headerStandsOut():
		return plan(s, o)
	case slices.ContainsFunc(s.header, isFigure), recurs(sampleRow{fields: s.header}, s.body):
		return plan(headless(table), o)
	}
	return Plan{}, invalid("its first row, %s, could be a header or data; say which with --header yes or --header no", listColumns(s.header))
}

// headerStandsOut reports whether the first row is unlike the data below it.
func (s shape) headerStandsOut() bool {
	if s.header == nil || slices.ContainsFunc(s.header, isFigure) {
		return false
	}
	if slices.ContainsFunc(s.header, namesKey) || slices.ContainsFunc(s.header, namesItem) {
		return true
	}
	return len(s.body) > 0 && len(columnsWhere(s.width, func(column int) bool { return every(s.body, column, isFigure) })) > 0
}

// checkIsBaskets stops at rows that are more like a table than like baskets.
func (s shape) checkIsBaskets(table []sampleRow, o Options) error {
	if hasNumberedHeader(table) {
		return nil
	}
	all := headless(table)
	figures := columnsWhere(all.width, func(column int) bool { return every(s.body, column, isFigure) })
	words := slices.ContainsFunc(s.body, func(row sampleRow) bool {
		return slices.ContainsFunc(row.fields, func(field string) bool { return field != "" && !isFigure(field) })
	})
	mixed := len(s.body) > 1 && len(figures) > 0 && words
	full := s.fits() && !slices.ContainsFunc(s.body, func(row sampleRow) bool { return len(row.fields) < 2 })
	switch {
	case s.fits() && all.width > 2 && len(table) > 3 && onlyZerosAndOnes(table):
		return invalid("it could be baskets of the items 0 and 1, or a one-hot table with no header; say --format basket, or --format onehot --header no")
	case s.fits() && s.headerStandsOut(),
		full && (mixed || o.Header == "yes"),
		full && len(table) > 3 && looksKeyed(s.body) && (columnsDisjoint(table) || (!words && s.width == 2)),
		full && len(table) > 7 && columnsDisjoint(table) && !recurs(sampleRow{fields: s.header}, s.body):
		return invalid("it could be a long table or a basket a row, and its first row is %s; name the columns with --key and --item, or say --format basket", listColumns(table[max(0, len(table)-len(s.body)-1)].fields))
	case mixed && figures[0] == 0:
		return invalid("its first column could be ids or items; say --format basket --key 1 to leave it out, or --format basket to keep it")
	}
	return nil
}

// planBaskets plans rows of names, which have a header only if it is plain to see.
func planBaskets(table []sampleRow, o Options) (plan Plan, err error) {
	s, top := headless(table), 0
	named := slices.ContainsFunc(o.Key, func(name string) bool { return !isDigits([]byte(name)) })
	if named {
		top = headerRow(table, o)
	}
	if headed := shapeFrom(table, top); o.Header == "yes" ||
		(o.Header != "no" && (named || hasNumberedHeader(table) || (len(o.Key) > 0 && headed.headerStandsOut()))) {
		s.header, s.skip = headed.header, headed.skip
	}
	s.Format = Basket
	s.titled = s.header == nil && len(table) > 1 && len(table[0].fields) == 1 && !recurs(table[0], table[1:])
	if s.keys, err = s.resolveKeys(o.Key); len(o.Key) == 0 && s.header != nil && (s.header[0] == "" || namesKey(s.header[0])) {
		s.keys = []int{0}
	}
	return s.Plan, err
}

// hasNumberedHeader recognizes a first row such as "Item 1, Item 2, Item 3",
// perhaps after an id column, above rows of other names.
func hasNumberedHeader(table []sampleRow) bool {
	names := table[0].fields
	if names[0] == "" || namesKey(names[0]) {
		names = names[1:]
	}
	if len(names) < 2 || len(table) < 2 || len(table[0].fields) < headless(table).width {
		return false
	}
	stem := strings.TrimRight(names[0], "0123456789")
	first, err := strconv.Atoi(names[0][len(stem):])
	for i, name := range names {
		if err != nil || first > 1 || name != stem+strconv.Itoa(first+i) {
			return false
		}
	}
	return !slices.ContainsFunc(table[1:], func(row sampleRow) bool {
		return slices.ContainsFunc(row.fields[min(len(row.fields), len(table[0].fields)-len(names)):], func(field string) bool {
			number, ok := strings.CutPrefix(field, stem)
			return ok && isDigits([]byte(number))
		})
	})
}
