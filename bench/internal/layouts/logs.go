package layouts

import (
	"context"

	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/bench/internal/workload"
)

const (
	logLayout     = "log:4+2"
	smallFileSize = 3_901
	writingRanks  = 4
	readingRanks  = 3
)

func measureLogRecords(ctx context.Context, l *lab.Lab) error {
	cluster, err := l.Cluster(ctx, codedDrives)
	if err != nil {
		return err
	}
	coded, err := workload.SharedClusterFile(ctx, l, cluster, "/coded", codedLayout)
	if err != nil {
		return err
	}
	logged, err := workload.SharedClusterFile(ctx, l, cluster, "/logged", logLayout)
	if err != nil {
		return err
	}
	const interleaved, large = "47,008-byte records, " + logLayout, "2 MiB records, " + codedLayout
	whole := largeRecords(l).By(writingRanks)
	records := workload.NewRecordPattern(workload.HardRecord, whole.Bytes()).By(writingRanks)
	contenders := []lab.Contender{records.Writer(interleaved, logged), whole.Writer(large, coded)}
	mount, err := mountDisperse(ctx, l)
	if err != nil {
		return err
	}
	const peerName = "47,008-byte records, " + disperse
	if mount != "" {
		peer := workload.NewRecordPattern(workload.HardRecord, 64<<20).By(writingRanks).Writer(peerName, workload.SharedLocalFile(mount, "shared"))
		peer.Slow, peer.Turns = true, 1
		contenders = append(contenders, peer)
		l.Note("nasd is used through its library and GlusterFS through one FUSE mount, with an eighth of the data; each has six servers on the same disk")
	}
	rates, err := l.Measure(ctx, "four ranks write one file, with sync", "MB/s", contenders...)
	if err != nil {
		return err
	}
	l.Note("the ranks are threads of one process, with a client each, no cache, and one call at a time")
	l.AtLeast("interleaved writes, over large writes on "+codedLayout, rates[interleaved]/rates[large], 0.8)
	if mount != "" {
		l.AtLeast("interleaved writes, over GlusterFS's", rates[interleaved]/rates[peerName], 10)
	}
	return measureReadingBack(ctx, l, cluster, logged, records)
}

// measureReadingBack compares records read by other ranks with a file that was
// written and is read in order.
func measureReadingBack(ctx context.Context, l *lab.Lab, cluster string, logged workload.SharedFile, records workload.RecordPattern) error {
	const again, inOrder = "47,008-byte records, three ranks", "2 MiB records, three ranks"
	sequential, err := workload.SharedClusterFile(ctx, l, cluster, "/sequential", logLayout)
	if err != nil {
		return err
	}
	whole := largeRecords(l)
	if _, err := whole.By(1).Write(ctx, sequential); err != nil {
		return err
	}
	if _, err := records.Write(ctx, logged); err != nil {
		return err
	}
	rates, err := l.Measure(ctx, "cached reads of "+logLayout, "MB/s",
		records.By(readingRanks).Reader(again, logged), whole.By(readingRanks).Reader(inOrder, sequential))
	if err != nil {
		return err
	}
	l.Note("the records are read as their four writers left them, before the cleaner puts them in order")
	l.AtLeast("reading the records back, over sequential reads", rates[again]/rates[inOrder], 0.5)
	return nil
}
