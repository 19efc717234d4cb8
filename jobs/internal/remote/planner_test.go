package remote

import (
	"testing"
	"time"
)

// play scans a file at the given rates in bytes a second, with a millisecond for
// each round, and returns the drives' share and the time taken.
func play(t *testing.T, p *Planner, size int64, driveRate, rankRate float64) (share, seconds float64) {
	onDrives := int64(0)
	for left := size; left > 0; {
		drives, ranks := p.Next(left)
		if drives+ranks <= 0 || drives+ranks > left || p.roundSize > 0 && ranks > p.roundSize+1 {
			t.Fatalf("a round of %d and %d bytes, with %d left", drives, ranks, left)
		}
		took := 0.001 + max(float64(drives)/driveRate, float64(ranks)/rankRate)
		p.Observe(drives, ranks, time.Duration(took*float64(time.Second)))
		left, onDrives, seconds = left-drives-ranks, onDrives+drives, seconds+took
	}
	return float64(onDrives) / float64(size), seconds
}

func TestAutoSharesByRate(t *testing.T) {
	const size = 1 << 30
	for name, c := range map[string]struct{ drives, ranks, share float64 }{
		"narrow link":  {2e9, 1.25e6, 1},
		"slow drives":  {5e7, 1e9, 0},
		"even":         {5e8, 5e8, 0.5},
		"drives ahead": {1e9, 5e8, 0.67},
	} {
		for _, keepOutput := range []bool{false, true} {
			share, seconds := play(t, NewPlanner(true, true, keepOutput, 2), size, c.drives, c.ranks)
			if best := size / max(c.drives, c.ranks); share < c.share-0.05 || share > c.share+0.05 || seconds > 1.5*best {
				t.Errorf("%s: the drives' share is %.2f, want %.2f; it takes %.2f s, and the better way alone %.2f s", name, share, c.share, seconds, best)
			}
		}
	}
}

func TestFixedPlacements(t *testing.T) {
	for _, size := range []int64{1, 1 << 30} {
		for want, useDrives := range []bool{false, true} {
			if share, _ := play(t, NewPlanner(useDrives, !useDrives, true, 3), size, 1e9, 1e9); share != float64(want) {
				t.Errorf("the drives' share is %v, want %d", share, want)
			}
		}
	}
}
