package callback

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

const lease = 4 * time.Second

var (
	alice, bob, nobody = SessionID{1, 2}, SessionID{1, 4}, SessionID{}
	dir                = Subject{Node: 7}
)

// inBubble runs a test on a clock that moves only when all wait, so that
// delays are exact.
func inBubble(t *testing.T, name string, limits Limits, test func(*testing.T, *Table)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			table := NewTable(lease, limits)
			if table.Begin(alice) != nil || table.Begin(bob) != nil || !table.Promise(alice, dir, table.Ticket()) {
				t.Fatal("a new table refused")
			}
			test(t, table)
		})
	})
}

// delay makes a change, and returns how long it had to wait.
func delay(t *testing.T, table *Table, by SessionID, subject Subject, excused ...Subject) time.Duration {
	began, change := time.Now(), table.Change(by, excused)
	defer change.End()
	for !change.Fence(subject) {
		if err := change.Wait(t.Context()); err != nil {
			t.Error(err)
			break
		}
	}
	return time.Since(began)
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestDelays(t *testing.T) {
	inBubble(t, "a client that answers delays nobody", DefaultLimits, func(t *testing.T, table *Table) {
		go func() {
			news := table.Poll(t.Context(), Poll{Session: alice})
			expect(t, "told", slices.Equal(news.Broken, []Subject{dir}), true)
			table.Poll(t.Context(), Poll{Session: alice, Applied: news.Through, Prompt: true})
		}()
		expect(t, "delay", delay(t, table, bob, dir), 0)
	})
	inBubble(t, "a silent client delays every change until its lease ends", DefaultLimits, func(t *testing.T, table *Table) {
		time.Sleep(time.Second)
		expect(t, "delay of another subject", delay(t, table, bob, Subject{dir.Node, true}), 0)
		second := make(chan time.Duration)
		go func() { second <- delay(t, table, nobody, dir) }()
		expect(t, "delay", delay(t, table, bob, dir), lease-time.Second)
		expect(t, "delay of a second change", <-second, lease-time.Second)
		expect(t, "delay afterwards", delay(t, table, bob, dir), 0)
	})
	inBubble(t, "renewing without acknowledging gains nothing", DefaultLimits, func(t *testing.T, table *Table) {
		waited := make(chan time.Duration, 1)
		go func() { waited <- delay(t, table, bob, dir) }()
		for range 10 {
			time.Sleep(time.Second)
			expect(t, "breaks in a renewal", len(table.Poll(t.Context(), Poll{Session: alice}).Broken), 1)
		}
		expect(t, "delay", <-waited, lease)
	})
	inBubble(t, "leaving ends the wait", DefaultLimits, func(t *testing.T, table *Table) {
		time.AfterFunc(time.Second, func() { table.End(alice) })
		expect(t, "delay", delay(t, table, bob, dir), time.Second)
		expect(t, "lease", table.Poll(t.Context(), Poll{Session: alice}).Lease, 0)
	})
	inBubble(t, "only the holder can excuse itself", DefaultLimits, func(t *testing.T, table *Table) {
		expect(t, "own delay", delay(t, table, alice, dir, dir), 0)
		expect(t, "another's delay", delay(t, table, bob, dir, dir), lease)
	})
	inBubble(t, "an earlier manager's sessions hold everything", DefaultLimits, func(t *testing.T, table *Table) {
		table.Inherit(SessionID{2, 1}, time.Minute)
		table.Inherit(SessionID{2, 2}, 2*time.Second)
		time.AfterFunc(time.Second, func() { table.End(SessionID{2, 1}) })
		expect(t, "delay", delay(t, table, bob, Subject{Node: 99}), 2*time.Second)
		time.Sleep(lease)
		expect(t, "expired", len(table.Expire()), 3)
	})
}

func TestPromises(t *testing.T) {
	inBubble(t, "none on what may have changed since it was read", DefaultLimits, func(t *testing.T, table *Table) {
		before, change := table.Ticket(), table.Change(alice, []Subject{dir})
		change.Fence(dir)
		expect(t, "during", table.Promise(bob, dir, table.Ticket()), false)
		change.End()
		expect(t, "read before", table.Promise(bob, dir, before), false)
		expect(t, "read after", table.Promise(bob, dir, table.Ticket()), true)
	})
	inBubble(t, "none on a new node that another has changed", DefaultLimits, func(t *testing.T, table *Table) {
		touched, untouched, change := Subject{Node: 8}, Subject{Node: 9}, table.Change(alice, nil)
		change.Fence(touched, untouched)
		delay(t, table, bob, touched)
		expect(t, "promised", slices.Equal(change.End(touched, untouched), []Subject{untouched}), true)
	})
	inBubble(t, "a late acknowledgement spares a newer promise", DefaultLimits, func(t *testing.T, table *Table) {
		abandoned := table.Change(bob, nil)
		abandoned.Fence(dir)
		abandoned.End()
		expect(t, "promised again", table.Promise(alice, dir, table.Ticket()), true)
		table.Poll(t.Context(), Poll{Session: alice, Applied: 1, Prompt: true})
		expect(t, "delay", delay(t, table, bob, dir), lease)
	})
	inBubble(t, "none on what others keep changing, until they stop", DefaultLimits, func(t *testing.T, table *Table) {
		ask := func(times int, between func()) (promised int) {
			for range times {
				if between(); table.Promise(alice, dir, table.Ticket()) {
					promised++
				}
			}
			return promised
		}
		expect(t, "under its own changes", ask(100, func() { delay(t, table, alice, dir, dir) }), 100)
		expect(t, "under another's", ask(100, func() { delay(t, table, bob, dir) }) <= 3, true)
		expect(t, "afterwards", ask(100, func() {}) >= 100-maxHeat, true)
	})
}

func TestMemoryIsBounded(t *testing.T) {
	limits := Limits{Sessions: 2, Promises: 96, PerSession: 64}
	inBubble(t, "old promises make room", limits, func(t *testing.T, table *Table) {
		expect(t, "a third session is refused", table.Begin(SessionID{3, 3}) != nil, true)
		var applied uint64
		for node := range uint64(1000) {
			table.Promise(bob, Subject{Node: node}, table.Ticket()) // who never acknowledges
			if node < 40 {
				continue
			}
			table.Promise(alice, Subject{Node: node}, table.Ticket())
			applied = table.Poll(t.Context(), Poll{Session: alice, Applied: applied, Prompt: true}).Through
			if _, promises := table.Size(); promises > limits.Promises {
				t.Fatalf("%d promises", promises)
			}
		}
		table.End(bob)
		for node := range uint64(1000) {
			expect(t, "promised", table.Promise(alice, Subject{node, true}, table.Ticket()), true)
			applied = table.Poll(t.Context(), Poll{Session: alice, Applied: applied, Prompt: true}).Through
		}
		table.End(alice)
		_, promises := table.Size()
		expect(t, "left over", promises+len(table.holders)+len(table.fences), 0)
	})
}
