package bench

import (
	"context"
	"os"

	"github.com/nasd/nasd/bench/internal/result"
)

func init() {
	register("request-cost", "the CPU time of a drive and of its client for each request (the NASD paper's Table 1)", measureRequestCost)
}

func measureRequestCost(ctx context.Context, l *lab) error {
	d, err := l.loneDrive(ctx)
	if err != nil {
		return err
	}
	// Requests lie this far apart, so that none finds what the one before brought in.
	const stride = 512 << 10
	count := l.sized(256, 2)
	data, buffer := randomBytes(count*stride), make([]byte, count*stride)
	file, err := l.probedFileOn(ctx, d, "tcp", count*stride)
	if err != nil {
		return err
	}
	if err := file.fill(ctx, data); err != nil {
		return err
	}
	for _, a := range accesses() {
		for _, bytes := range []int64{1, 8 << 10, 64 << 10, 512 << 10} {
			r, onClient := requests{data, buffer, bytes, stride, count}, []float64(nil)
			meter := func(work func() error) (float64, error) {
				used, err := cpuDuring(work, []int{d.process.Process.Pid}, []int{os.Getpid()})
				onClient = append(onClient, used[1].Seconds()*1e6/float64(count))
				return used[0].Seconds() * 1e6 / float64(count), err
			}
			name, at := a.name+": CPU for each request", result.Position{Axis: "bytes in a request", X: float64(bytes)}
			_, err := l.measureAt(ctx, name, at, "µs", contender{name: "drive", turn: func(ctx context.Context) (float64, error) {
				return a.turn(ctx, r, file, meter)
			}})
			if err != nil {
				return err
			}
			l.recordAt(name, at, "client", "µs", l.counted("drive", onClient)...)
		}
	}
	l.note("over TCP, one request at a time, so each pays for waking both processes; times include the kernel's work and the cryptography, " +
		"and on loopback the sender also does the receiver's part of TCP")
	return nil
}
