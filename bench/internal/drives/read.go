package drives

import (
	"bytes"
	"context"
	"os"
	"os/exec"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/bench/internal/peers"
	"github.com/nasd/nasd/bench/internal/workload"
	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/pfs"
)

// scanReaders read a file in order, as jobs.Scan does.
const scanReaders = 4

const (
	tcpArgs    = "tcp, args"
	tcpData    = "tcp, data"
	shmCopied  = "shm"
	shmDirect  = "shm, shared buffers"
	catCommand = "nasd cat, tcp, data"
)

// readLab is a cluster with one file, all in the page cache.
type readLab struct {
	*lab.Lab
	dir     string
	content []byte
	pids    []int // of this process and the drives
	cpu     map[string][]float64
}

func cachedReads(ctx context.Context, l *lab.Lab) error {
	r, err := newReadLab(ctx, l)
	if err != nil {
		return err
	}
	if err := r.sequential(ctx); err != nil {
		return err
	}
	return r.small(ctx)
}

func newReadLab(ctx context.Context, l *lab.Lab) (r *readLab, err error) {
	r = &readLab{Lab: l, content: workload.RandomBytes(l.Sized(144, 4) * workload.ScanChunk), pids: []int{os.Getpid()}, cpu: map[string][]float64{}}
	if r.dir, err = l.Cluster(ctx, 4); err != nil {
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
	status, err := l.Status(ctx, r.dir)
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
	client, err := r.Client(ctx, r.dir)
	if err != nil {
		return nil, err
	}
	return client.Open(ctx, "/file", pfs.Options{})
}

func (r *readLab) sequential(ctx context.Context) error {
	shared := drive.NewBuffer(scanReaders * workload.ScanChunk)
	defer shared.Free()
	plain := make([]byte, scanReaders*workload.ScanChunk)
	contenders := []lab.Contender{{Name: catCommand, Turn: r.cat}}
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
		contenders = append(contenders, lab.Contender{Name: way.name, Turn: func(ctx context.Context) (float64, error) {
			return r.timeScans(ctx, way.name, file, way.memory)
		}})
	}
	iperf, found := r.Peer("iperf3", "Debian package iperf3")
	if found {
		contenders = append(contenders, lab.Contender{Name: "iperf3", Turn: func(ctx context.Context) (float64, error) {
			return peers.LoopbackRate(ctx, iperf, r.Sized(2<<30, 8<<20))
		}})
	}
	rate, err := r.Measure(ctx, "sequential", "MB/s", contenders...)
	if err != nil {
		return err
	}
	cost := map[string]float64{}
	for _, c := range contenders {
		if turns := r.cpu[c.Name]; turns != nil {
			cost[c.Name] = r.Record("CPU of client and drives", c.Name, "ns/B", r.Counted(c.Name, turns)...)
		}
	}
	r.AtMost("CPU for each byte, shm with shared buffers over TCP", cost[shmDirect]/cost[tcpData], 0.5)
	if found {
		r.AtLeast("the whole cat command over TCP, over iperf3", rate[catCommand]/rate["iperf3"], 0.45)
		r.AtLeast("TCP with data, over iperf3", rate[tcpData]/rate["iperf3"], 0.5)
		r.AtLeast("TCP with args, over iperf3", rate[tcpArgs]/rate["iperf3"], 0.75)
		r.AtLeast("shm with shared buffers, over iperf3", rate[shmDirect]/rate["iperf3"], 1.5)
	}
	return nil
}

// timeScans checks one scan of the file, and times some more.
func (r *readLab) timeScans(ctx context.Context, name string, file *pfs.File, memory []byte) (float64, error) {
	if err := r.scan(ctx, file, memory, true); err != nil {
		return 0, err
	}
	scans := r.Sized(4, 1)
	total := scans * int64(len(r.content))
	var rate float64
	used, err := lab.CPUDuring(func() (err error) {
		rate, err = lab.MegabytesPerSecond(total, func() (err error) {
			for i := int64(0); i < scans && err == nil; i++ {
				err = r.scan(ctx, file, memory, false)
			}
			return err
		})
		return err
	}, r.pids)
	r.cpu[name] = append(r.cpu[name], float64(used[0])/float64(total))
	return rate, err
}

func (r *readLab) scan(ctx context.Context, file *pfs.File, memory []byte, check bool) error {
	var readers errgroup.Group
	for i := range scanReaders {
		readers.Go(func() error {
			chunk := memory[i*workload.ScanChunk:][:workload.ScanChunk]
			for at := i * workload.ScanChunk; at < len(r.content); at += scanReaders * workload.ScanChunk {
				if _, err := file.ReadAtContext(ctx, chunk, int64(at)); err != nil {
					return err
				}
				if check && !bytes.Equal(chunk, r.content[at:][:workload.ScanChunk]) {
					return workload.ErrWrongBytes()
				}
			}
			return nil
		})
	}
	return readers.Wait()
}

// cat times the whole command, which writes to /dev/null.
func (r *readLab) cat(ctx context.Context) (float64, error) {
	ctx, cancel := context.WithTimeout(ctx, lab.CommandTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, r.Binary, "--cluster", r.dir, "--transport", "tcp", "--protection", "data", "cat", "nasd:/file")
	return lab.MegabytesPerSecond(int64(len(r.content)), cmd.Run)
}

// small measures the latency of 4 KiB reads, one at a time.
func (r *readLab) small(ctx context.Context) error {
	const size, bare = 4 << 10, "bare ping-pong"
	rounds := int(r.Sized(5000, 50))
	contenders := []lab.Contender{{Name: bare, Turn: func(context.Context) (float64, error) { return peers.PingPong(size, rounds) }}}
	for _, way := range [][2]string{{tcpData, "tcp"}, {shmCopied, "shm"}} {
		file, err := r.open(ctx, way[1], "data")
		if err != nil {
			return err
		}
		block, stretch := make([]byte, size), int(file.StripeUnit()) // one drive, as the ping-pong has one peer
		contenders = append(contenders, lab.Contender{Name: way[0], Turn: func(ctx context.Context) (float64, error) {
			return lab.MicrosecondsEach(rounds, func(round int) error {
				at := round * size % stretch
				_, err := file.ReadAtContext(ctx, block, int64(at))
				if err == nil && !bytes.Equal(block, r.content[at:][:size]) {
					err = workload.ErrWrongBytes()
				}
				return err
			})
		}})
	}
	latency, err := r.Measure(ctx, "4 KiB read", "µs", contenders...)
	if err == nil {
		r.AtMost("a 4 KiB read over TCP, over a bare ping-pong", latency[tcpData]/latency[bare], 2)
	}
	return err
}
