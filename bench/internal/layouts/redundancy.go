package layouts

import (
	"context"
	"fmt"
	"syscall"

	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/bench/internal/peers"
	"github.com/nasd/nasd/bench/internal/workload"
)

const (
	codedLayout = "ec:4+2"
	codedDrives = 6
	disperse    = "GlusterFS disperse 4+2"
)

// largeRecords are whole stripes of the coded layout.
func largeRecords(l *lab.Lab) workload.RecordPattern {
	return workload.NewRecordPattern(2<<20, l.Sized(512<<20, 8<<20))
}

// mountDisperse returns the mount of the coded layout's peer, or "" if it is left out.
func mountDisperse(ctx context.Context, l *lab.Lab) (string, error) {
	if l.Quick {
		l.Note("GlusterFS is left out of a quick run")
		return "", nil
	}
	return peers.Gluster(ctx, l, codedDrives, "disperse", "6", "redundancy", "2")
}

func measureRedundancy(ctx context.Context, l *lab.Lab) error {
	cluster, err := l.Cluster(ctx, codedDrives)
	if err != nil {
		return err
	}
	plain, err := workload.SharedClusterFile(ctx, l, cluster, "/plain", "stripe")
	if err != nil {
		return err
	}
	coded, err := workload.SharedClusterFile(ctx, l, cluster, "/coded", codedLayout)
	if err != nil {
		return err
	}
	cached, err := workload.WeaklyCached(ctx, l, coded, cluster, "/coded", codedLayout)
	if err != nil {
		return err
	}
	if err := measureCodedWrites(ctx, l, plain, coded, cached); err != nil {
		return err
	}
	return measureCodedReads(ctx, l, plain, coded)
}

func measureCodedWrites(ctx context.Context, l *lab.Lab, plain, coded, cached workload.SharedFile) error {
	mount, err := mountDisperse(ctx, l)
	if err != nil {
		return err
	}
	measure := func(caseName string, p workload.RecordPattern, more ...lab.Contender) (map[string]float64, error) {
		contenders := append([]lab.Contender{p.Writer(codedLayout, coded), p.Writer("stripe", plain)}, more...)
		if mount != "" {
			peer := p.Writer(disperse, workload.SharedLocalFile(mount, "shared"))
			peer.Slow = true
			contenders = append(contenders, peer)
		}
		return l.Measure(ctx, caseName, "MB/s", contenders...)
	}
	large, err := measure("large writes with sync", largeRecords(l))
	if err != nil {
		return err
	}
	records := workload.NewRecordPattern(workload.HardRecord, l.Sized(128<<20, 2<<20))
	hard, err := measure("interleaved 47,008-byte writes with sync", records, records.Writer(codedLayout+", sio.Weak", cached))
	if err != nil {
		return err
	}
	l.Note("two ranks share one file, with one call at a time each; the ranks are threads of one process, with a client each")
	l.Note("with sio.Weak each rank gathers its writes, and others see them only after its sync; no target uses that figure")
	l.AtLeast("large writes, over the plain stripe's", large[codedLayout]/large["stripe"], 0.55)
	if mount != "" {
		l.Note("nasd is used through its library and GlusterFS through one FUSE mount; each has six servers on the same disk")
		l.AtLeast("large writes, over GlusterFS's", large[codedLayout]/large[disperse], 3)
		l.AtLeast("interleaved writes, over GlusterFS's", hard[codedLayout]/hard[disperse], 4)
	}
	return nil
}

func measureCodedReads(ctx context.Context, l *lab.Lab, plain, coded workload.SharedFile) error {
	const twoDead = codedLayout + ", two drives dead"
	second, err := l.Cluster(ctx, codedDrives)
	if err != nil {
		return err
	}
	degraded, err := workload.SharedClusterFile(ctx, l, second, "/coded", codedLayout)
	if err != nil {
		return err
	}
	p := largeRecords(l)
	for _, file := range []workload.SharedFile{plain, coded, degraded} {
		if _, err := p.Write(ctx, file); err != nil {
			return err
		}
	}
	if _, err := killDrives(ctx, l, second, 2); err != nil {
		return err
	}
	rates, err := l.Measure(ctx, "cached large reads", "MB/s", p.Reader(codedLayout, coded), p.Reader(twoDead, degraded), p.Reader("stripe", plain))
	if err != nil {
		return err
	}
	l.AtLeast("healthy reads, over the plain stripe's", rates[codedLayout]/rates["stripe"], 0.9)
	l.AtLeast("reads with two drives dead, over the plain stripe's", rates[twoDead]/rates["stripe"], 0.6)
	return nil
}

// killDrives ends the first drives of a cluster that the lab started.
func killDrives(ctx context.Context, l *lab.Lab, cluster string, count int) (ids []string, err error) {
	status, err := l.Status(ctx, cluster)
	if err != nil {
		return nil, err
	}
	if !status.Healthy {
		return nil, fmt.Errorf("the cluster is not healthy: %+v", status)
	}
	for _, d := range status.Drives[:count] {
		if err := syscall.Kill(d.PID, syscall.SIGKILL); err != nil {
			return nil, err
		}
		ids = append(ids, d.ID)
	}
	return ids, nil
}
