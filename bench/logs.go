package bench

import (
	"context"
)

func init() {
	register("log-records", "interleaved records on log:4+2, beside large transfers on ec:4+2 and GlusterFS disperse 4+2", measureLogRecords)
}

const (
	logLayout      = "log:4+2"
	hardRecordSize = 47_008
	smallFileSize  = 3_901
	writingRanks   = 4
	readingRanks   = 3
)

func measureLogRecords(ctx context.Context, l *lab) error {
	cluster, err := l.cluster(ctx, codedDrives)
	if err != nil {
		return err
	}
	coded, err := l.sharedClusterFile(ctx, cluster, "/coded", codedLayout)
	if err != nil {
		return err
	}
	logged, err := l.sharedClusterFile(ctx, cluster, "/logged", logLayout)
	if err != nil {
		return err
	}
	const interleaved, large = "47,008-byte records, " + logLayout, "2 MiB records, " + codedLayout
	whole := l.largeRecords().by(writingRanks)
	records := newRecordPattern(hardRecordSize, whole.bytes()).by(writingRanks)
	contenders := []contender{records.writer(interleaved, logged), whole.writer(large, coded)}
	var mount string
	if l.Quick {
		l.note("GlusterFS is left out of a quick run")
	} else if mount, err = l.gluster(ctx, codedDrives, "disperse", "6", "redundancy", "2"); err != nil {
		return err
	}
	const peerName = "47,008-byte records, " + disperse
	if mount != "" {
		peer := newRecordPattern(hardRecordSize, 64<<20).by(writingRanks).writer(peerName, sharedLocalFile(mount, "shared"))
		peer.slow, peer.turns = true, 1
		contenders = append(contenders, peer)
		l.note("nasd is used through its library and GlusterFS through one FUSE mount, with an eighth of the data; each has six servers on the same disk")
	}
	rates, err := l.measure(ctx, "four ranks write one file, with sync", "MB/s", contenders...)
	if err != nil {
		return err
	}
	l.note("the ranks are threads of one process, with a client each, no cache, and one call at a time")
	l.atLeast("interleaved writes, over large writes on "+codedLayout, rates[interleaved]/rates[large], 0.8)
	if mount != "" {
		l.atLeast("interleaved writes, over GlusterFS's", rates[interleaved]/rates[peerName], 10)
	}
	return l.measureReadingBack(ctx, cluster, logged, records)
}

// measureReadingBack compares records read by other ranks with a file that was
// written and is read in order.
func (l *lab) measureReadingBack(ctx context.Context, cluster string, logged sharedFile, records recordPattern) error {
	const again, inOrder = "47,008-byte records, three ranks", "2 MiB records, three ranks"
	sequential, err := l.sharedClusterFile(ctx, cluster, "/sequential", logLayout)
	if err != nil {
		return err
	}
	whole := l.largeRecords()
	if _, err := whole.by(1).write(ctx, sequential); err != nil {
		return err
	}
	if _, err := records.write(ctx, logged); err != nil {
		return err
	}
	rates, err := l.measure(ctx, "cached reads of "+logLayout, "MB/s",
		records.by(readingRanks).reader(again, logged), whole.by(readingRanks).reader(inOrder, sequential))
	if err != nil {
		return err
	}
	l.note("the records are read as their four writers left them, before the cleaner puts them in order")
	l.atLeast("reading the records back, over sequential reads", rates[again]/rates[inOrder], 0.5)
	return nil
}
