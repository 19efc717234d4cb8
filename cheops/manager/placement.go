package manager

import (
	"cmp"
	"slices"

	"github.com/nasd/nasd/cheops"
	"github.com/nasd/nasd/internal/errs"
)

const (
	// maxSpread bounds the drives of one object, and so the size of its map.
	maxSpread = 256
	// A drive is crowded when it has less than the mean room divided by this.
	crowdedRatio = 16
)

// candidate is a drive that may be given components.
type candidate struct {
	number driveNumber
	host   string
	up     bool
	room   int64

	// Worked out by rank.
	tier     int     // 0 if it is up and has room, 1 if crowded, 2 if down
	draw     float64 // least with a chance in proportion to room
	hostRank int     // how many drives of its host come before it
}

func (m *Manager) candidates() []candidate {
	drives := m.drives()
	list := make([]candidate, 0, len(drives))
	for _, d := range drives {
		if record, seen := d.record(), d.seen.Load(); record.Phase == joined && !record.Draining {
			list = append(list, candidate{number: d.number, host: record.Presence.Host, up: seen.problem == nil, room: seen.room()})
		}
	}
	return list
}

func checkWidth(layout cheops.Layout, drives int) error {
	switch {
	case drives == 0:
		return errs.New(errs.Unavailable, "the cluster has no drives; add some with `nasd drives add`")
	case drives < layout.Width():
		return errs.New(errs.Invalid, "layout %s needs %d drives and the cluster has %d; choose another, or run `nasd drives add`", layout, layout.Width(), drives)
	}
	return nil
}

// rank sorts the drives, best first: by tier, then taking the hosts in turn, and
// then at random by room. Hosts that are taken already go that much later.
// exponential draws from the exponential distribution.
func rank(drives []candidate, taken []string, exponential func() float64) {
	var mean float64
	for _, d := range drives {
		mean += float64(d.room) / float64(len(drives))
	}
	for i := range drives {
		d := &drives[i]
		switch d.draw = exponential() / float64(d.room+1); {
		case !d.up:
			d.tier = 2
		case float64(d.room) < mean/crowdedRatio:
			d.tier = 1
		}
	}
	byMerit := func(a, b candidate) int {
		return cmp.Or(a.tier-b.tier, a.hostRank-b.hostRank, cmp.Compare(a.draw, b.draw))
	}
	slices.SortFunc(drives, byMerit)
	onHost := map[string]int{}
	for _, host := range taken {
		onHost[host]++
	}
	for i := range drives {
		drives[i].hostRank = onHost[drives[i].host]
		onHost[drives[i].host]++
	}
	slices.SortFunc(drives, byMerit)
}

// placeObject chooses the drives of a new object, group by group. It makes as
// many groups as the good drives allow, and uses others only to fill one.
func placeObject(layout cheops.Layout, drives []candidate, exponential func() float64) ([]driveNumber, error) {
	if err := checkWidth(layout, len(drives)); err != nil {
		return nil, err
	}
	rank(drives, nil, exponential)
	good := 0
	for good < min(len(drives), maxSpread) && drives[good].tier == 0 {
		good++
	}
	width := layout.Width()
	groups := max(good/width, 1)
	chosen := drives[:groups*width]
	if !chosen[layout.Data()-1].up {
		return nil, errs.New(errs.Unavailable, "too many drives are down for a new file of layout %s; see `nasd status`", layout)
	}
	if width > 1 && groups > 1 { // dealt out in this order, each host's drives are spread evenly
		slices.SortStableFunc(chosen, func(a, b candidate) int { return cmp.Compare(a.host, b.host) })
	}
	dealt := make([][]candidate, groups)
	for i, d := range chosen {
		dealt[i%groups] = append(dealt[i%groups], d)
	}
	// Small files fill only the first units, so those go by room as well.
	byDraw := func(a, b candidate) int { return cmp.Compare(a.draw, b.draw) }
	for _, group := range dealt {
		slices.SortFunc(group, byDraw)
	}
	slices.SortFunc(dealt, func(a, b []candidate) int { return byDraw(a[0], b[0]) })
	numbers := make([]driveNumber, len(chosen))
	for i := range numbers {
		numbers[i] = dealt[i/width][i%width].number
	}
	return numbers, nil
}
