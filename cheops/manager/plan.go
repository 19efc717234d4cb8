package manager

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/nasd/nasd/internal/errs"
)

// remedy is what a component needs.
type remedy int

const (
	leave   remedy = iota
	catchUp        // copy what it missed
	move           // rebuild it on another drive, or copy it there
)

// remedyFor decides about one component. A drive that is down has the grace
// period to come back, unless an operator asked for the repair.
func (m *Manager) remedyFor(o *object, c component, asked bool) remedy {
	d := m.drives().numbered(c.drive)
	up, draining := d.up(), d.record().Draining
	switch {
	case up && draining:
		return move
	case o.layout.Tolerates() == 0:
		return leave // there is nothing to rebuild it from
	case up && c.stale:
		return catchUp
	case up:
		return leave
	case asked || draining || c.next.drive != 0 || !m.mayReturn(d):
		return move
	}
	return leave
}

// mayReturn reports whether a drive is down, and still within its grace period.
func (m *Manager) mayReturn(d *member) bool {
	return !d.up() && !d.gone() && time.Since(d.seen.Load().since) <= m.grace
}

// needsRepair reports whether a pass has work to do on an object, or must
// report it to the operator who asked.
func (m *Manager) needsRepair(o *object, asked bool) bool {
	if o.unfinished {
		return false
	}
	if _, atRisk := m.assess(o); (atRisk || o.hurt()) && asked {
		return true
	}
	return slices.ContainsFunc(o.components, func(c component) bool {
		return c.next.drive != 0 || m.remedyFor(o, c, asked) != leave
	})
}

// chooseSpare picks a drive for the component at index, from those that are up
// and hold nothing else of its group. It prefers one that holds nothing of the
// object at all, on the host that holds least of the group.
func chooseSpare(o *object, index int, drives []candidate) (driveNumber, error) {
	holds := func(components []component, d candidate) bool {
		return slices.ContainsFunc(components, func(c component) bool { return c.drive == d.number || c.next.drive == d.number })
	}
	var spares []candidate
	var taken []string
	for _, d := range drives {
		switch inGroup := holds(o.group(index), d); {
		case inGroup && d.number != o.components[index].drive:
			taken = append(taken, d.host)
		case !inGroup && d.up:
			spares = append(spares, d)
		}
	}
	if len(spares) == 0 {
		return 0, errs.New(errs.NoSpace, "no drive is free to take the place of %s; run `nasd drives add`", o.components[index].drive)
	}
	rank(spares, taken, rand.ExpFloat64)
	best := spares[0]
	for _, d := range spares {
		if d.tier == best.tier && count(taken, d.host) == count(taken, best.host) && !holds(o.components, d) {
			return d.number, nil
		}
	}
	return best.number, nil
}

func count(hosts []string, host string) (n int) {
	for _, h := range hosts {
		if h == host {
			n++
		}
	}
	return n
}
