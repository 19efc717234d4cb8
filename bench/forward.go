package bench

import (
	"bytes"
	"context"
	"errors"
	"os"
	"time"

	"github.com/nasd/nasd/sio"
)

func init() {
	register("store-and-forward", "the CPU for each byte that a server between clients and storage costs (the NASD paper's section 3)", measureForwarding)
}

// A route is one way between this process and a stored file.
type route struct {
	name  string
	parts []routePart // whose CPU it uses
	write func(ctx context.Context, data []byte) error
	read  func(ctx context.Context, piece []byte, offset int64) (int, error)
}

type routePart struct {
	role string
	pids []int
}

func measureForwarding(ctx context.Context, l *lab) error {
	l.setenv("NASD_TRANSPORT", "tcp")
	routes, err := l.routes(ctx)
	if err != nil {
		return err
	}
	l.note("four drives, and 1 MiB requests, eight at a time, on loopback; writes end with a sync, and reads are of cached data")
	l.note("nfs-ganesha reads its own disk and neither checks nor authenticates the data; the gateway does both, toward the drives")
	data := randomBytes(l.sized(256<<20, 2<<20))
	got := make([]byte, len(data))
	err = l.compareRoutes(ctx, "write", routes, len(data), func(r route) error { return r.write(ctx, data) }, func() error { return nil })
	if err != nil {
		return err
	}
	read := func(r route) error {
		return inPieces(got, func(piece []byte, offset int64) error {
			_, err := r.read(ctx, piece, offset)
			return err
		})
	}
	return l.compareRoutes(ctx, "read", routes, len(data), read, func() error {
		defer clear(got)
		if !bytes.Equal(got, data) {
			return errors.New("the file reads back wrong")
		}
		return nil
	})
}

func (l *lab) routes(ctx context.Context) ([]route, error) {
	cluster, err := l.cluster(ctx, 4)
	if err != nil {
		return nil, err
	}
	status, err := l.status(ctx, cluster)
	if err != nil {
		return nil, err
	}
	client, drives := routePart{"client", []int{os.Getpid()}}, routePart{"drives and manager", []int{status.Manager.PID}}
	for _, d := range status.Drives {
		drives.pids = append(drives.pids, d.PID)
	}
	direct, err := l.directRoute(ctx, cluster, client, drives)
	if err != nil {
		return nil, err
	}
	routes := []route{direct}
	add := func(server nfsServer, behind ...routePart) error {
		r, err := l.nfsRoute(ctx, server, append([]routePart{client, {"server", []int{server.pid}}}, behind...))
		routes = append(routes, r)
		return err
	}
	for _, transport := range []string{"tcp", "shm"} {
		server, err := l.gateway(ctx, "nasd nfs, drives by "+transport, cluster, "--transport", transport)
		if err == nil {
			err = add(server, drives)
		}
		if err != nil {
			return nil, err
		}
	}
	peers, err := l.nfsPeers(ctx)
	for _, server := range peers {
		err = errors.Join(err, add(server))
	}
	return routes, err
}

func (l *lab) directRoute(ctx context.Context, cluster string, parts ...routePart) (route, error) {
	client, err := sio.Connect(ctx, cluster)
	if err != nil {
		return route{}, err
	}
	l.cleanup(client.Close)
	file, err := client.Open(ctx, "/direct", sio.Options{Create: true})
	if err != nil {
		return route{}, err
	}
	l.cleanup(file.Close)
	return route{"straight to the drives by tcp", parts, func(ctx context.Context, data []byte) error {
		return errors.Join(inPieces(data, func(piece []byte, offset int64) error {
			_, err := file.WriteAtContext(ctx, piece, offset)
			return err
		}), file.Sync(ctx))
	}, file.ReadAtContext}, nil
}

func (l *lab) nfsRoute(ctx context.Context, server nfsServer, parts []routePart) (route, error) {
	client, root, err := server.mount(ctx)
	if err != nil {
		return route{}, err
	}
	l.cleanup(client.Close)
	file, err := client.Create(ctx, root, server.name, 0o644)
	return route{
		server.name, parts,
		func(ctx context.Context, data []byte) error { return writeOverNFS(ctx, client, file, data) },
		func(ctx context.Context, piece []byte, offset int64) (int, error) {
			return client.ReadAt(ctx, file, piece, offset)
		},
	}, err
}

// cpu returns what each part of the route has used so far.
func (r route) cpu() ([]time.Duration, error) {
	sums := make([]time.Duration, len(r.parts))
	for i, part := range r.parts {
		for _, pid := range part.pids {
			used, err := processCPU(pid)
			if err != nil {
				return nil, err
			}
			sums[i] += used
		}
	}
	return sums, nil
}

// compareRoutes records each route's rate for a transfer, and the CPU of its parts.
func (l *lab) compareRoutes(ctx context.Context, caseName string, routes []route, size int, transfer func(route) error, check func() error) error {
	const all = "all processes"
	var contenders []contender
	costs := map[[2]string][]float64{}
	for _, r := range routes {
		note := func(role string, used time.Duration) {
			key := [2]string{r.name, role}
			costs[key] = append(costs[key], float64(used)/float64(size))
		}
		contenders = append(contenders, contender{name: r.name, turn: func(context.Context) (float64, error) {
			before, err1 := r.cpu()
			rate, err2 := megabytesPerSecond(int64(size), func() error { return transfer(r) })
			after, err3 := r.cpu()
			if err := errors.Join(err1, err2, err3); err != nil {
				return 0, err
			}
			var sum time.Duration
			for i, part := range r.parts {
				note(part.role, after[i]-before[i])
				sum += after[i] - before[i]
			}
			note(all, sum)
			return rate, check()
		}})
	}
	if _, err := l.measure(ctx, caseName, "MB/s", contenders...); err != nil {
		return err
	}
	for _, role := range []string{"server", "client", "drives and manager", all} {
		for _, r := range routes {
			if samples := costs[[2]string{r.name, role}]; samples != nil {
				l.record(caseName+", CPU of "+role, r.name, "ns/byte", l.counted(r.name, samples)...)
			}
		}
	}
	return nil
}
