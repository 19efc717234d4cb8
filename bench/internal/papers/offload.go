package papers

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/bench/internal/result"
	"github.com/nasd/nasd/bench/internal/workload"
)

const (
	offloadDrives = 4
	offloadCase   = "Item counts behind a narrow link"
	onTheDrives   = "on the drives"
	narrowest     = 10 // Mbit/s
)

// offloadLab has a whole file of baskets in a cluster, and for each width of link
// the part of it that a client can read in a moment.
type offloadLab struct {
	*lab.Lab
	cluster *lab.LinkedCluster
	whole   workload.Sample
	parts   map[int64]workload.Sample // by Mbit/s
}

func bytesPerSecond(megabits int64) int64 { return megabits * 1e6 / 8 }

func measureOffload(ctx context.Context, l *lab.Lab) error {
	widths := []int64{10_000, 1000, 100, narrowest}[l.Sized(0, 2):]
	o, err := newOffloadLab(ctx, l, widths)
	if err != nil {
		return err
	}
	l.Note("rates are of whole commands on %d MB over four drives; the client alone gets the start of the file, about a second's worth", (o.whole.Size+5e5)/1e6)
	if l.UsesTBF() {
		l.Note("the link is tbf on the loopback of a namespace; both directions and the daemons' own calls share it, and its bytes include all headers")
	} else {
		l.Note("each drive is limited to a quarter of the link; the count of bytes on the network was left out, as it needs tbf")
	}
	for _, megabits := range widths {
		if err := o.measureBehind(ctx, megabits); err != nil {
			return err
		}
	}
	return nil
}

func newOffloadLab(ctx context.Context, l *lab.Lab, widths []int64) (o offloadLab, err error) {
	size := l.Sized(300e6, 4e6)
	o = offloadLab{Lab: l, parts: map[int64]workload.Sample{}}
	file, err := workload.OpenBaskets(ctx, l, size)
	if err != nil {
		return o, err
	}
	if o.cluster, err = l.LinkedCluster(ctx); err != nil {
		return o, err
	}
	if err := o.cluster.Grow(ctx, offloadDrives, 0); err != nil {
		return o, err
	}
	stored := func(name string, bytes int64) (workload.Sample, error) {
		s, err := workload.FirstBaskets(ctx, file, bytes)
		if err != nil {
			return s, err
		}
		return s, s.Store(ctx, o.cluster.Client, name)
	}
	o.whole, err = stored("/whole", size)
	for i := 0; i < len(widths) && err == nil; i++ {
		// Whole stripes use the drives alike.
		const stripe = offloadDrives * 512 << 10
		moment := l.Sized(max(bytesPerSecond(widths[i])/stripe, 1)*stripe, 1e5)
		o.parts[widths[i]], err = stored(fmt.Sprint("/", widths[i]), min(moment, size))
	}
	return o, err
}

func (o offloadLab) narrowTo(ctx context.Context, megabits int64) error {
	if !o.UsesTBF() {
		return o.cluster.RestartAt(ctx, bytesPerSecond(megabits)/offloadDrives)
	}
	return lab.Configure(ctx, fmt.Sprint("ip link set lo mtu ", lab.EthernetFrame), lab.TBFCommand("lo", bytesPerSecond(megabits), lab.EthernetFrame))
}

func (o offloadLab) counting(name string, file workload.Sample, args ...string) lab.Contender {
	return lab.Contender{Name: name, Turn: func(ctx context.Context) (float64, error) {
		done, err := o.NASD(ctx, o.cluster.Dir, workload.CountItemsArgs(args...)...)
		if err != nil {
			return 0, err
		}
		return float64(file.Size) / 1e6 / done.Seconds, file.Check(done.Stdout)
	}}
}

func (o offloadLab) measureBehind(ctx context.Context, megabits int64) error {
	if err := o.narrowTo(ctx, megabits); err != nil {
		return err
	}
	offloaded, shares := o.counting(onTheDrives, o.whole, "--on-drive", "nasd:/whole"), []float64(nil)
	metered := lab.Contender{Name: onTheDrives, Turn: func(ctx context.Context) (float64, error) {
		before, err1 := loopbackBytes()
		rate, err2 := offloaded.Turn(ctx)
		after, err3 := loopbackBytes()
		shares = append(shares, 100*float64(after-before)/float64(o.whole.Size))
		return rate, errors.Join(err1, err2, err3)
	}}
	client := o.counting("in the client", o.parts[megabits], fmt.Sprint("nasd:/", megabits))
	client.Slow = true
	rates, err := o.MeasureAt(ctx, offloadCase, result.Position{Axis: "Mbit/s", X: float64(megabits)}, "MB/s",
		metered, client, o.counting("--on-drive=auto", o.whole, "--on-drive=auto", "nasd:/whole"))
	if err != nil || megabits != narrowest {
		return err
	}
	o.AtLeast("on-drive item counts, over the rate of a 10 Mbit/s link", rates[onTheDrives]*1e6/float64(bytesPerSecond(narrowest)), 400)
	if o.UsesTBF() {
		share := o.Record("Network bytes of item counts", onTheDrives, "% of the file", o.Counted(onTheDrives, shares)...)
		o.AtMost("percent of the file on the network", share, 0.1)
	}
	return nil
}

// loopbackBytes returns what the loopback interface has carried.
func loopbackBytes() (int64, error) {
	table, err := os.ReadFile("/proc/thread-self/net/dev")
	if err != nil {
		return 0, err
	}
	_, counters, _ := strings.Cut(string(table), " lo:")
	var received int64
	_, err = fmt.Sscan(counters, &received)
	return received, err
}
