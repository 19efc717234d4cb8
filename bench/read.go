package bench

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"os"
	"os/exec"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/pfs"
)

func init() {
	register("read", "cached reads from four drives on each transport and protection, beside iperf3 and a bare ping-pong", cachedReads)
}

// A sequential scan is read as jobs.Scan reads it.
const (
	scanReaders = 4
	scanChunk   = 2 << 20
)

const (
	tcpArgs    = "tcp, args"
	tcpData    = "tcp, data"
	shmCopied  = "shm"
	shmDirect  = "shm, shared buffers"
	catCommand = "nasd cat, tcp, data"
)

// readLab is a cluster with one file, all in the page cache.
type readLab struct {
	*lab
	dir     string
	content []byte
	pids    []int // of this process and the drives
	cpu     map[string][]float64
}

func cachedReads(ctx context.Context, l *lab) error {
	r, err := newReadLab(ctx, l)
	if err != nil {
		return err
	}
	if err := r.sequential(ctx); err != nil {
		return err
	}
	return r.small(ctx)
}

func newReadLab(ctx context.Context, l *lab) (r *readLab, err error) {
	r = &readLab{lab: l, content: make([]byte, l.sized(144, 4)*scanChunk), pids: []int{os.Getpid()}, cpu: map[string][]float64{}}
	_, _ = rand.NewChaCha8([32]byte{}).Read(r.content) // it never fails
	if r.dir, err = l.cluster(ctx, 4); err != nil {
		return nil, err
	}
	client, err := pfs.Connect(ctx, r.dir)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	if err := client.Put(ctx, "/file", bytes.NewReader(r.content), pfs.CopyOptions{}); err != nil {
		return nil, err
	}
	printed, err := l.nasd(ctx, r.dir, "status", "--json")
	if err != nil {
		return nil, err
	}
	var status struct{ Drives []struct{ PID int } }
	err = json.Unmarshal([]byte(printed.stdout), &status)
	for _, d := range status.Drives {
		r.pids = append(r.pids, d.PID)
	}
	return r, err
}

// open opens the file through a new client, which takes its settings from the
// environment.
func (r *readLab) open(ctx context.Context, transport, protection string) (*pfs.File, error) {
	for variable, value := range map[string]string{"NASD_TRANSPORT": transport, "NASD_PROTECTION": protection} {
		defer os.Setenv(variable, os.Getenv(variable))
		os.Setenv(variable, value)
	}
	client, err := pfs.Connect(ctx, r.dir)
	if err != nil {
		return nil, err
	}
	r.cleanup(client.Close)
	return client.Open(ctx, "/file", pfs.Options{})
}

func (r *readLab) sequential(ctx context.Context) error {
	shared := drive.NewBuffer(scanReaders * scanChunk)
	defer shared.Free()
	plain := make([]byte, scanReaders*scanChunk)
	contenders := []contender{{name: catCommand, turn: r.cat}}
	for _, way := range []struct {
		name, transport, protection string
		memory                      []byte
	}{
		{tcpArgs, "tcp", "args", plain}, {tcpData, "tcp", "data", plain}, {"tcp, private", "tcp", "private", plain},
		{shmCopied, "shm", "data", plain}, {shmDirect, "shm", "data", shared.Bytes()},
	} {
		file, err := r.open(ctx, way.transport, way.protection)
		if err != nil {
			return err
		}
		contenders = append(contenders, contender{name: way.name, turn: func(ctx context.Context) (float64, error) {
			return r.timeScans(ctx, way.name, file, way.memory)
		}})
	}
	iperf, found := r.peer("iperf3", "Debian package iperf3")
	if found {
		contenders = append(contenders, contender{name: "iperf3", turn: func(ctx context.Context) (float64, error) {
			return loopbackRate(ctx, iperf, r.sized(2<<30, 8<<20))
		}})
	}
	rate, err := r.measure(ctx, "sequential", "MB/s", contenders...)
	if err != nil {
		return err
	}
	cost := map[string]float64{}
	for _, c := range contenders {
		if turns := r.cpu[c.name]; turns != nil {
			cost[c.name] = r.record("CPU of client and drives", c.name, "ns/B", r.counted(c.name, turns)...)
		}
	}
	r.atMost("CPU for each byte, shm with shared buffers over TCP", cost[shmDirect]/cost[tcpData], 0.5)
	if found {
		r.atLeast("the whole cat command over TCP, over iperf3", rate[catCommand]/rate["iperf3"], 0.45)
		r.atLeast("TCP with data, over iperf3", rate[tcpData]/rate["iperf3"], 0.5)
		r.atLeast("TCP with args, over iperf3", rate[tcpArgs]/rate["iperf3"], 0.75)
		r.atLeast("shm with shared buffers, over iperf3", rate[shmDirect]/rate["iperf3"], 1.5)
	}
	return nil
}

// timeScans checks one scan of the file, and times some more.
func (r *readLab) timeScans(ctx context.Context, name string, file *pfs.File, memory []byte) (float64, error) {
	if err := r.scan(ctx, file, memory, true); err != nil {
		return 0, err
	}
	scans := r.sized(4, 1)
	total := scans * int64(len(r.content))
	before, failedBefore := r.cpuTime()
	rate, err := megabytesPerSecond(total, func() (err error) {
		for i := int64(0); i < scans && err == nil; i++ {
			err = r.scan(ctx, file, memory, false)
		}
		return err
	})
	after, failedAfter := r.cpuTime()
	r.cpu[name] = append(r.cpu[name], float64(after-before)/float64(total))
	return rate, errors.Join(err, failedBefore, failedAfter)
}

func errWrongBytes() error { return errors.New("a read returned the wrong bytes") }

func (r *readLab) scan(ctx context.Context, file *pfs.File, memory []byte, check bool) error {
	var readers errgroup.Group
	for i := range scanReaders {
		readers.Go(func() error {
			chunk := memory[i*scanChunk:][:scanChunk]
			for at := i * scanChunk; at < len(r.content); at += scanReaders * scanChunk {
				if _, err := file.ReadAtContext(ctx, chunk, int64(at)); err != nil {
					return err
				}
				if check && !bytes.Equal(chunk, r.content[at:][:scanChunk]) {
					return errWrongBytes()
				}
			}
			return nil
		})
	}
	return readers.Wait()
}

// cpuTime adds up what the processes have used so far.
func (r *readLab) cpuTime() (sum time.Duration, err error) {
	for _, pid := range r.pids {
		used, err := processCPU(pid)
		if err != nil {
			return 0, err
		}
		sum += used
	}
	return sum, nil
}

// processCPU returns what a running process has used so far.
func processCPU(pid int) (time.Duration, error) {
	var t unix.Timespec
	err := unix.ClockGettime(int32(^pid<<3|2), &t) // as clock_getcpuclockid(3) names the clock
	return time.Duration(t.Nano()), err
}

// cat times the whole command, which writes to /dev/null.
func (r *readLab) cat(ctx context.Context) (float64, error) {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, r.Binary, "--cluster", r.dir, "--transport", "tcp", "--protection", "data", "cat", "nasd:/file")
	return megabytesPerSecond(int64(len(r.content)), cmd.Run)
}

// small measures the latency of 4 KiB reads, one at a time.
func (r *readLab) small(ctx context.Context) error {
	const size, bare = 4 << 10, "bare ping-pong"
	rounds := int(r.sized(5000, 50))
	contenders := []contender{{name: bare, turn: func(context.Context) (float64, error) { return pingPong(size, rounds) }}}
	for _, way := range [][2]string{{tcpData, "tcp"}, {shmCopied, "shm"}} {
		file, err := r.open(ctx, way[1], "data")
		if err != nil {
			return err
		}
		block, stretch := make([]byte, size), int(file.StripeUnit()) // one drive, as the ping-pong has one peer
		contenders = append(contenders, contender{name: way[0], turn: func(ctx context.Context) (float64, error) {
			return microsecondsEach(rounds, func(round int) error {
				at := round * size % stretch
				_, err := file.ReadAtContext(ctx, block, int64(at))
				if err == nil && !bytes.Equal(block, r.content[at:][:size]) {
					err = errWrongBytes()
				}
				return err
			})
		}})
	}
	latency, err := r.measure(ctx, "4 KiB read", "µs", contenders...)
	if err == nil {
		r.atMost("a 4 KiB read over TCP, over a bare ping-pong", latency[tcpData]/latency[bare], 2)
	}
	return err
}
