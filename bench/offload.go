package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/nasd/nasd/bench/internal/result"
)

func init() {
	register("offload", "mining on the drives and in the client, as the client's link narrows (the NASD paper's section 6)", withLinks(measureOffload))
}

const (
	offloadDrives = 4
	offloadCase   = "Item counts behind a narrow link"
	onTheDrives   = "on the drives"
	narrowest     = 10 // Mbit/s
)

// offloadLab has a whole file of baskets in a cluster, and for each width of link
// the part of it that a client can read in a moment.
type offloadLab struct {
	*lab
	cluster *linkedCluster
	whole   sample
	parts   map[int64]sample // by Mbit/s
}

func bytesPerSecond(megabits int64) int64 { return megabits * 1e6 / 8 }

func measureOffload(ctx context.Context, l *lab) error {
	widths := []int64{10_000, 1000, 100, narrowest}[l.sized(0, 2):]
	o, err := newOffloadLab(ctx, l, widths)
	if err != nil {
		return err
	}
	l.note("rates are of whole commands on %d MB over four drives; the client alone gets the start of the file, about a second's worth", (o.whole.size+5e5)/1e6)
	if l.usesTBF() {
		l.note("the link is tbf on the loopback of a namespace; both directions and the daemons' own calls share it, and its bytes include all headers")
	} else {
		l.note("each drive is limited to a quarter of the link; the count of bytes on the network was left out, as it needs tbf")
	}
	for _, megabits := range widths {
		if err := o.measureBehind(ctx, megabits); err != nil {
			return err
		}
	}
	return nil
}

func newOffloadLab(ctx context.Context, l *lab, widths []int64) (o offloadLab, err error) {
	size := l.sized(300e6, 4e6)
	o = offloadLab{lab: l, parts: map[int64]sample{}}
	file, err := l.openBaskets(ctx, size)
	if err != nil {
		return o, err
	}
	if o.cluster, err = l.linkedCluster(ctx); err != nil {
		return o, err
	}
	if err := o.cluster.grow(ctx, offloadDrives, 0); err != nil {
		return o, err
	}
	stored := func(name string, bytes int64) (sample, error) {
		s, err := firstBaskets(ctx, file, bytes)
		if err != nil {
			return s, err
		}
		return s, s.store(ctx, o.cluster.client, name)
	}
	o.whole, err = stored("/whole", size)
	for i := 0; i < len(widths) && err == nil; i++ {
		// Whole stripes use the drives alike.
		const stripe = offloadDrives * 512 << 10
		moment := l.sized(max(bytesPerSecond(widths[i])/stripe, 1)*stripe, 1e5)
		o.parts[widths[i]], err = stored(fmt.Sprint("/", widths[i]), min(moment, size))
	}
	return o, err
}

func (o offloadLab) narrowTo(ctx context.Context, megabits int64) error {
	if !o.usesTBF() {
		return o.cluster.restartAt(ctx, bytesPerSecond(megabits)/offloadDrives)
	}
	return configure(ctx, fmt.Sprint("ip link set lo mtu ", ethernetFrame), tbfCommand("lo", bytesPerSecond(megabits), ethernetFrame))
}

func (o offloadLab) counting(name string, file sample, args ...string) contender {
	return contender{name: name, turn: func(ctx context.Context) (float64, error) {
		done, err := o.nasd(ctx, o.cluster.dir, countItemsArgs(args...)...)
		if err != nil {
			return 0, err
		}
		return float64(file.size) / 1e6 / done.seconds, file.check(done.stdout)
	}}
}

func (o offloadLab) measureBehind(ctx context.Context, megabits int64) error {
	if err := o.narrowTo(ctx, megabits); err != nil {
		return err
	}
	offloaded, shares := o.counting(onTheDrives, o.whole, "--on-drive", "nasd:/whole"), []float64(nil)
	metered := contender{name: onTheDrives, turn: func(ctx context.Context) (float64, error) {
		before, err1 := loopbackBytes()
		rate, err2 := offloaded.turn(ctx)
		after, err3 := loopbackBytes()
		shares = append(shares, 100*float64(after-before)/float64(o.whole.size))
		return rate, errors.Join(err1, err2, err3)
	}}
	client := o.counting("in the client", o.parts[megabits], fmt.Sprint("nasd:/", megabits))
	client.slow = true
	rates, err := o.measureAt(ctx, offloadCase, result.Position{Axis: "Mbit/s", X: float64(megabits)}, "MB/s",
		metered, client, o.counting("--on-drive=auto", o.whole, "--on-drive=auto", "nasd:/whole"))
	if err != nil || megabits != narrowest {
		return err
	}
	o.atLeast("on-drive item counts, over the rate of a 10 Mbit/s link", rates[onTheDrives]*1e6/float64(bytesPerSecond(narrowest)), 400)
	if o.usesTBF() {
		share := o.record("Network bytes of item counts", onTheDrives, "% of the file", o.counted(onTheDrives, shares)...)
		o.atMost("percent of the file on the network", share, 0.1)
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
