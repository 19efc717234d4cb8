package meter

import (
	"testing"
	"time"
)

func TestDurationsFallInTheirBuckets(t *testing.T) {
	var r Requests
	for _, took := range []time.Duration{0, Bound(0), Bound(0) + 1, Bound(3), Bound(Buckets - 1), time.Hour} {
		r.add(took, 1, 2, took == 0)
	}
	within := r.Within()
	if got, want := [...]int64{within[0], within[1], within[2], within[3], within[Buckets-1]}, [...]int64{2, 3, 3, 4, 5}; got != want {
		t.Errorf("got %v, want %v", got, want)
	}
	if got := r.Totals(); got.Requests != 6 || got.Failed != 1 || got.Received != 6 || got.Sent != 12 {
		t.Errorf("got %+v", got)
	}
}

func TestARestartGivesNoNegativeRate(t *testing.T) {
	before := Activity{Totals{Requests: 10, Sent: 100}, time.Minute, time.Second}
	later := Activity{Totals{Requests: 15, Sent: 160}, 2 * time.Minute, 3 * time.Second}
	if got, want := later.Since(before), (Activity{Totals{Requests: 5, Sent: 60}, time.Minute, 2 * time.Second}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if got := before.Since(later); got != before {
		t.Errorf("after a restart got %+v, want %+v", got, before)
	}
}
