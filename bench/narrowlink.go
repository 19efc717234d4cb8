package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

const narrowRate = 1.25 // MB/s, which is 10 Mbit/s

// narrowLink counts items through a loopback interface that is slowed to 10 Mbit/s,
// in a network namespace that ends with its cluster.
func (a activeLab) narrowLink(ctx context.Context) error {
	_, hasIP := a.peer("ip", "Debian package iproute2")
	if _, hasTC := a.peer("tc", "Debian package iproute2"); !hasIP || !hasTC {
		return nil
	}
	done := make(chan error)
	go func() {
		// Programs start in the namespace of the thread that starts them. This one
		// stays locked, so it ends with the goroutine.
		runtime.LockOSThread()
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			a.note("the narrow link was left out: making a network namespace needs root (%v)", err)
			done <- nil
			return
		}
		done <- a.inNamespace(ctx)
	}()
	return <-done
}

func (a activeLab) inNamespace(ctx context.Context) error {
	if _, err := runProgram(ctx, "ip", "link", "set", "lo", "mtu", "1500", "up"); err != nil {
		return err
	}
	cluster, err := a.loadedCluster(ctx)
	if err != nil {
		return err
	}
	sample := a.sized(1e6, 1e5)
	if err := a.baskets(ctx, cluster, "nasd:/sample", sample); err != nil {
		return err
	}
	if _, err := runProgram(ctx, "tc", "qdisc", "add", "dev", "lo", "root", "tbf", "rate", "10mbit", "burst", "4kb", "limit", "4mb"); err != nil {
		return err
	}
	a.note("the narrow link is tbf on the loopback of a namespace; both directions and the daemons' own calls share it, and its bytes include all headers")

	counting, shares := a.counting("on the drives", cluster, "--on-drive", "--transport", "tcp"), []float64(nil)
	metered := contender{name: counting.name, turn: func(ctx context.Context) (float64, error) {
		before, err1 := loopbackBytes()
		rate, err2 := counting.turn(ctx)
		after, err3 := loopbackBytes()
		shares = append(shares, 100*float64(after-before)/float64(a.size))
		return rate, errors.Join(err1, err2, err3)
	}}
	reading := contender{name: "reading a small file", turn: func(ctx context.Context) (float64, error) {
		out, err := a.nasd(ctx, cluster, "--transport", "tcp", "cat", "nasd:/sample")
		return float64(len(out.stdout)) / 1e6 / out.seconds, err
	}}
	rates, err := a.measure(ctx, "item counts behind 10 Mbit/s", "MB/s", metered, a.counting("auto", cluster, "--on-drive=auto", "--transport", "tcp"), reading)
	if err != nil {
		return err
	}
	a.atLeast("on-drive item counts over the narrow link's rate", rates[metered.name]/narrowRate, 400)
	a.atMost("percent of the file on the network", a.record("network bytes of item counts", metered.name, "% of the file", shares...), 0.1)
	return nil
}

// loopbackBytes returns what the loopback of this thread's namespace has carried.
func loopbackBytes() (int64, error) {
	table, err := os.ReadFile("/proc/thread-self/net/dev")
	if err != nil {
		return 0, err
	}
	_, counters, _ := strings.Cut(string(table), "lo:")
	var received int64
	_, err = fmt.Sscan(counters, &received)
	return received, err
}
