package bench

import (
	"context"
	"encoding/json"
	"fmt"
	"syscall"

	"github.com/nasd/nasd/internal/admin"
)

func init() {
	register("redundancy", "writes and reads on ec:4+2, beside the plain stripe and GlusterFS disperse 4+2", measureRedundancy)
	register("rebuild", "rebuilding a dead drive of ec:4+2, beside the disk's write rate", measureRebuild)
}

const (
	codedLayout = "ec:4+2"
	codedDrives = 6
	disperse    = "GlusterFS disperse 4+2"
)

// largeRecords are whole stripes of the coded layout.
func (l *lab) largeRecords() recordPattern { return newRecordPattern(2<<20, l.sized(512<<20, 8<<20)) }

func measureRedundancy(ctx context.Context, l *lab) error {
	cluster, err := l.cluster(ctx, codedDrives)
	if err != nil {
		return err
	}
	plain, err := l.sharedClusterFile(ctx, cluster, "/plain", "stripe")
	if err != nil {
		return err
	}
	coded, err := l.sharedClusterFile(ctx, cluster, "/coded", codedLayout)
	if err != nil {
		return err
	}
	cached, err := l.weaklyCached(ctx, coded, cluster, "/coded", codedLayout)
	if err != nil {
		return err
	}
	if err := l.measureCodedWrites(ctx, plain, coded, cached); err != nil {
		return err
	}
	return l.measureCodedReads(ctx, plain, coded)
}

func (l *lab) measureCodedWrites(ctx context.Context, plain, coded, cached sharedFile) (err error) {
	var mount string
	if l.Quick {
		l.note("GlusterFS is left out of a quick run")
	} else if mount, err = l.gluster(ctx, codedDrives, "disperse", "6", "redundancy", "2"); err != nil {
		return err
	}
	measure := func(caseName string, p recordPattern, more ...contender) (map[string]float64, error) {
		contenders := append([]contender{p.writer(codedLayout, coded), p.writer("stripe", plain)}, more...)
		if mount != "" {
			peer := p.writer(disperse, sharedLocalFile(mount, "shared"))
			peer.slow = true
			contenders = append(contenders, peer)
		}
		return l.measure(ctx, caseName, "MB/s", contenders...)
	}
	large, err := measure("large writes with sync", l.largeRecords())
	if err != nil {
		return err
	}
	records := newRecordPattern(47008, l.sized(128<<20, 2<<20))
	hard, err := measure("interleaved 47,008-byte writes with sync", records, records.writer(codedLayout+", sio.Weak", cached))
	if err != nil {
		return err
	}
	l.note("two ranks share one file, with one call at a time each; the ranks are threads of one process, with a client each")
	l.note("with sio.Weak each rank gathers its writes, and others see them only after its sync; no target uses that figure")
	l.atLeast("large writes, over the plain stripe's", large[codedLayout]/large["stripe"], 0.55)
	if mount != "" {
		l.note("nasd is used through its library and GlusterFS through one FUSE mount; each has six servers on the same disk")
		l.atLeast("large writes, over GlusterFS's", large[codedLayout]/large[disperse], 3)
		l.atLeast("interleaved writes, over GlusterFS's", hard[codedLayout]/hard[disperse], 4)
	}
	return nil
}

func (l *lab) measureCodedReads(ctx context.Context, plain, coded sharedFile) error {
	const twoDead = codedLayout + ", two drives dead"
	second, err := l.cluster(ctx, codedDrives)
	if err != nil {
		return err
	}
	degraded, err := l.sharedClusterFile(ctx, second, "/coded", codedLayout)
	if err != nil {
		return err
	}
	p := l.largeRecords()
	for _, file := range []sharedFile{plain, coded, degraded} {
		if _, err := p.write(ctx, file); err != nil {
			return err
		}
	}
	if _, err := l.killDrives(ctx, second, 2); err != nil {
		return err
	}
	rates, err := l.measure(ctx, "cached large reads", "MB/s", p.reader(codedLayout, coded), p.reader(twoDead, degraded), p.reader("stripe", plain))
	if err != nil {
		return err
	}
	l.atLeast("healthy reads, over the plain stripe's", rates[codedLayout]/rates["stripe"], 0.9)
	l.atLeast("reads with two drives dead, over the plain stripe's", rates[twoDead]/rates["stripe"], 0.6)
	return nil
}

// killDrives ends the first drives of a cluster that the lab started.
func (l *lab) killDrives(ctx context.Context, cluster string, count int) (ids []string, err error) {
	out, err := l.nasd(ctx, cluster, "status", "--json")
	if err != nil {
		return nil, err
	}
	var status admin.ClusterStatus
	if err := json.Unmarshal([]byte(out.stdout), &status); err != nil {
		return nil, err
	}
	if !status.Healthy {
		return nil, fmt.Errorf("the cluster is not healthy: %s", out.stdout)
	}
	for _, d := range status.Drives[:count] {
		if err := syscall.Kill(d.PID, syscall.SIGKILL); err != nil {
			return nil, err
		}
		ids = append(ids, d.ID)
	}
	return ids, nil
}

func measureRebuild(ctx context.Context, l *lab) error {
	cluster, err := l.cluster(ctx, codedDrives)
	if err != nil {
		return err
	}
	file, err := l.sharedClusterFile(ctx, cluster, "/coded", codedLayout)
	if err != nil {
		return err
	}
	p := newRecordPattern(2<<20, l.sized(1<<30, 8<<20))
	if _, err := p.write(ctx, file); err != nil {
		return err
	}
	share := p.bytes() / 4
	contenders := []contender{{name: "rebuild", turn: func(ctx context.Context) (float64, error) { return l.rebuildOne(ctx, cluster, share) }}}
	if fio, found := l.peer("fio", "Debian package fio"); found {
		contenders = append(contenders, contender{name: "fio", turn: func(ctx context.Context) (float64, error) {
			return l.fioWrite(ctx, fio, share)
		}})
	}
	rates, err := l.measure(ctx, "writing one drive's share", "MB/s", contenders...)
	if err != nil {
		return err
	}
	if _, err := l.killDrives(ctx, cluster, 2); err != nil { // so that the check must use what was rebuilt
		return err
	}
	if _, err := p.read(ctx, file); err != nil {
		return err
	}
	l.note("a rebuild's rate is of the bytes written to the new drive; it reads four times as many, from the page cache")
	if rates["fio"] > 0 {
		l.atLeast("rebuild, over the disk's write rate", rates["rebuild"]/rates["fio"], 0.5)
	}
	return nil
}

// rebuildOne replaces a drive that holds so many bytes, and times the repair.
func (l *lab) rebuildOne(ctx context.Context, cluster string, bytes int64) (float64, error) {
	if _, err := l.nasd(ctx, cluster, "drives", "add"); err != nil {
		return 0, err
	}
	dead, err := l.killDrives(ctx, cluster, 1)
	if err != nil {
		return 0, err
	}
	rate, err := megabytesPerSecond(bytes, func() error {
		_, err := l.nasd(ctx, cluster, "repair")
		return err
	})
	if err != nil {
		return 0, err
	}
	_, err = l.nasd(ctx, cluster, "drives", "remove", dead[0])
	return rate, err
}
