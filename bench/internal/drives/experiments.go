// Package drives measures the drives and the ways to reach them.
package drives

import "github.com/nasd/nasd/bench/internal/lab"

// Experiments lists them, in the order of a whole run.
func Experiments() []lab.Experiment {
	return []lab.Experiment{
		{Name: "read", Run: cachedReads,
			Summary: "cached reads from four drives on each transport and protection, beside iperf3 and a bare ping-pong"},
		{Name: "fabric", Run: measureFabric,
			Summary: "cached reads through libfabric with each way of registering memory, beside a bare remote write"},
		{Name: "sendfile", Run: measureSendfile,
			Summary: "sending bytes that were just read and checked: from that copy, or from the page cache with sendfile"},
		{Name: "copy", Run: measureCopy,
			Summary: "copying a file in with sync, beside fio on the same disk"},
		{Name: "synced-writes", Run: measureSyncedWrites,
			Summary: "64 writers that sync every 4 KiB on one drive, beside one fio doing so"},
		{Name: "overwrite", Run: measureOverwrite,
			Summary: "the space a drive uses after a file is overwritten ten times"},
		{Name: "restart", Run: measureRestart,
			Summary: "how soon a drive with 100,000 objects and 10 GB serves again after kill -9"},
		{Name: "streams", Run: lab.WithLinks(measureStreams),
			Summary: "streams with and without reservations, beside a scan that saturates the drives"},
	}
}
