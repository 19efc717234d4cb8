package manager

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/nasd/nasd/cheops"
)

func mustParse(t *testing.T, name string) cheops.Layout {
	layout, err := cheops.ParseLayout(name)
	if err != nil {
		t.Fatal(err)
	}
	return layout
}

func drivesOn(hosts string) (drives []candidate) {
	for i, host := range hosts {
		drives = append(drives, candidate{number: driveNumber(i + 1), host: string(host), up: true, room: 1 << 40})
	}
	return drives
}

func TestAStripeIsSpreadOverHosts(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, c := range []struct {
		hosts, layout       string
		groups, mostOnAHost int
	}{
		{"aabb", "mirror:2", 2, 1},
		{"aab", "mirror:2", 1, 1},
		{"aaaaabc", "ec:3+1", 1, 2},
		{"abcabcabc", "ec:2+1", 3, 1},
		{"aaaabbbbcccc", "ec:4+2", 2, 2},
		{"aaaaaaa", "ec:4+2", 1, 6},
		{"aabc", "stripe", 4, 1},
	} {
		layout := mustParse(t, c.layout)
		for range 100 {
			chosen, err := placeObject(layout, drivesOn(c.hosts), random.ExpFloat64)
			if distinct := slices.Compact(slices.Sorted(slices.Values(chosen))); err != nil || len(distinct) != c.groups*layout.Width() || len(distinct) != len(chosen) {
				t.Fatalf("%+v: chose %v, %v", c, chosen, err)
			}
			for group := range slices.Chunk(chosen, layout.Width()) {
				onHost := map[byte]int{}
				for _, n := range group {
					if onHost[c.hosts[n-1]]++; onHost[c.hosts[n-1]] > c.mostOnAHost {
						t.Fatalf("%+v: chose %v", c, chosen)
					}
				}
			}
		}
	}
}

func TestPlacementGoesByRoom(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	const objects = 6000
	first, used := map[driveNumber]int{}, map[driveNumber]int{}
	for range objects {
		drives := drivesOn("aaaaa")
		drives[1].room, drives[2].room, drives[3].room, drives[4].up = 2<<40, 3<<40, 1<<20, false
		chosen, err := placeObject(cheops.Stripe(), drives, random.ExpFloat64)
		if err != nil {
			t.Fatal(err)
		}
		first[chosen[0]]++
		for _, n := range chosen {
			used[n]++
		}
	}
	if fmt.Sprint(used) != "map[d1:6000 d2:6000 d3:6000]" {
		t.Errorf("with d4 nearly full and d5 down, used %v", used)
	}
	for n, got := range first {
		if want := int(n) * objects / 6; got < want*9/10 || got > want*11/10 {
			t.Errorf("%v came first %d times, want about %d", n, got, want)
		}
	}
}

func TestASpareIsOutsideTheGroupAndItsHosts(t *testing.T) {
	o := &object{layout: mustParse(t, "mirror:2")}
	for n := range driveNumber(4) {
		o.components = append(o.components, component{place: place{drive: n + 1}})
	}
	for hosts, want := range map[string]driveNumber{
		"abab":   3, // d4 shares a host with d2
		"ababb":  3,
		"ababba": 6, // as good as d3, and holds nothing yet
	} {
		for range 50 {
			if got, err := chooseSpare(o, 0, drivesOn(hosts)); got != want || err != nil {
				t.Fatalf("hosts %s: chose %v, %v; want %v", hosts, got, err, want)
			}
		}
	}
	if got, err := chooseSpare(o, 0, drivesOn("ab")); err == nil {
		t.Errorf("chose %v from the group itself", got)
	}
}
