package pebblestore_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/internal/meta/pebblestore"
)

func open(t testing.TB, fs vfs.FS) meta.Store {
	t.Helper()
	store, err := pebblestore.OpenFS(fs, "meta")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { store.Close() })
	return store
}

func count(ctx context.Context, store meta.Store) (n uint64, err error) {
	err = store.Update(ctx, func(txn meta.Txn) error {
		n, err = meta.Next(txn, "n")
		return err
	})
	return n, err
}

func TestAgainstAMap(t *testing.T) {
	store, model := open(t, vfs.NewMem()), map[string]string{}
	random := rand.New(rand.NewPCG(1, 2))
	key := func() string {
		var k string
		for range random.IntN(4) {
			k += []string{"\x00", "a", "b", "\xff"}[random.IntN(4)]
		}
		return k
	}
	compare := func(r meta.Reader, model map[string]string) error {
		prefix, from := key(), key()
		var got, want []string
		for _, k := range slices.Sorted(maps.Keys(model)) {
			if strings.HasPrefix(k, prefix) && k >= from {
				want = append(want, k, model[k])
			}
		}
		err := r.Scan(prefix, from, func(k string, v []byte) (bool, error) {
			got = append(got, k, string(v))
			return true, nil
		})
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("Scan(%q, %q) = %q, %v; want %q", prefix, from, got, err, want)
		}
		value, found, err := r.Get(from)
		if wanted, exists := model[from]; found != exists || string(value) != wanted {
			t.Fatalf("Get(%q) = %q, %v; want %q, %v", from, value, found, wanted, exists)
		}
		return err
	}
	errAbort := errors.New("abort")
	for round := range 2000 {
		draft, abort, committed := maps.Clone(model), random.IntN(4) == 0, false
		err := store.Update(t.Context(), func(txn meta.Txn) error {
			txn.OnCommit(func() { committed = true })
			for range random.IntN(5) {
				if k := key(); random.IntN(3) == 0 {
					txn.Delete(k)
					delete(draft, k)
				} else {
					draft[k] = fmt.Sprint(round)
					txn.Put(k, []byte(draft[k]))
				}
			}
			if err := compare(txn, draft); err != nil || !abort {
				return err
			}
			return errAbort
		})
		if abort != errors.Is(err, errAbort) || committed == abort {
			t.Fatalf("round %d: abort %v, committed %v, error %v", round, abort, committed, err)
		}
		if !abort {
			model = draft
		}
		if err := store.View(t.Context(), func(r meta.Reader) error { return compare(r, model) }); err != nil {
			t.Fatal(err)
		}
	}
}

// slowSyncs delays and counts the syncs of fs.
func slowSyncs(fs vfs.FS, syncs *atomic.Int64) vfs.FS {
	return errorfs.Wrap(fs, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData {
			syncs.Add(1)
			time.Sleep(5 * time.Millisecond)
		}
		return nil
	}))
}

func TestConcurrentUpdatesAreSerialAndShareSyncs(t *testing.T) {
	const writers, each = 64, 10
	var syncs atomic.Int64
	store := open(t, slowSyncs(vfs.NewMem(), &syncs))
	syncs.Store(0)
	var seen sync.Map
	var group errgroup.Group
	for range writers {
		group.Go(func() error {
			for range each {
				n, err := count(t.Context(), store)
				if _, twice := seen.LoadOrStore(n, true); twice || err != nil {
					return fmt.Errorf("count %d (seen before: %v): %w", n, twice, err)
				}
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		t.Fatal(err)
	}
	if n := syncs.Load(); n > writers*each/2 {
		t.Errorf("%d updates took %d syncs", writers*each, n)
	}
}

func TestWhatWasReadSurvivesPowerLoss(t *testing.T) {
	disk := vfs.NewCrashableMem()
	store := open(t, slowSyncs(disk, new(atomic.Int64)))
	ctx, stop := context.WithCancel(t.Context())
	var writers sync.WaitGroup
	defer writers.Wait()
	defer stop()
	for range 4 {
		writers.Go(func() {
			for ctx.Err() == nil {
				_, _ = count(ctx, store)
			}
		})
	}
	read := func(store meta.Store) (n uint64) {
		err := store.View(ctx, func(r meta.Reader) error {
			value, _, err := r.Get("n")
			n = meta.KeyNumber(string(value))
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
		return n
	}
	for range 20 {
		before := read(store)
		if after := read(open(t, disk.CrashClone(vfs.CrashCloneCfg{}))); after < before {
			t.Fatalf("read %d, and %d after the power failed", before, after)
		}
	}
}

func TestRefusals(t *testing.T) {
	ctx, store := t.Context(), open(t, vfs.NewMem())
	err := store.Update(ctx, func(txn meta.Txn) error {
		for range meta.MaxChanges + 1 {
			txn.Put("n", []byte("not a counter"))
		}
		return nil
	})
	if !errors.Is(err, errs.Limit) {
		t.Errorf("too many changes: %v", err)
	}
	if n, err := count(ctx, store); n != 1 || err != nil {
		t.Errorf("after a refused update the count is %d, %v", n, err)
	}
	if err := meta.CheckFormat(ctx, store, "format", "test 2"); err != nil {
		t.Fatal(err)
	}
	if err := meta.CheckFormat(ctx, store, "format", "test 1"); !errors.Is(err, errs.Unsupported) || !strings.Contains(err.Error(), "test 2") {
		t.Errorf("another format: %v", err)
	}
	store.Close()
	if _, err := count(ctx, store); !errors.Is(err, errs.Closed) {
		t.Errorf("after Close: %v", err)
	}
}

func BenchmarkConcurrentUpdates(b *testing.B) {
	store, err := pebblestore.Open(b.TempDir())
	if err != nil {
		b.Fatal(err)
	}
	defer store.Close()
	b.SetParallelism(32)
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			if _, err := count(b.Context(), store); err != nil {
				b.Error(err)
			}
		}
	})
}
