package pfs_test

import (
	"runtime"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/nasd/nasd/jobs/cluster/clustertest"
	"github.com/nasd/nasd/pfs"
)

// BenchmarkCreate has the client and the manager in one process, so that one
// profile shows the whole path.
func BenchmarkCreate(b *testing.B) {
	client, err := pfs.Connect(b.Context(), clustertest.Start(b, 4).Dir)
	if err == nil {
		defer client.Close()
		err = client.Mkdir(b.Context(), "/d", pfs.Options{})
	}
	if err != nil {
		b.Fatal(err)
	}
	var made atomic.Int64
	b.SetParallelism(max(64/runtime.GOMAXPROCS(0), 1))
	b.ResetTimer()
	b.RunParallel(func(turns *testing.PB) {
		for turns.Next() {
			f, err := client.Open(b.Context(), "/d/"+strconv.FormatInt(made.Add(1), 10), pfs.Options{Exclusive: true})
			if err == nil {
				err = f.Close()
			}
			if err != nil {
				b.Error(err)
				return
			}
		}
	})
}
