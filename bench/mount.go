package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

func init() {
	register("mount", "IOR's large and hard patterns and creates through the mount, beside MooseFS and GlusterFS", measureMount)
}

const mountServers = 4

// mounted is a file system under test. The first of a list is nasd.
type mounted struct{ name, dir string }

func measureMount(ctx context.Context, l *lab) error {
	systems, err := l.mountAll(ctx)
	if len(systems) == 0 {
		return err
	}
	compare := func(caseName, unit string, turn func(mounted) contender) error {
		var contenders []contender
		for _, system := range systems {
			contenders = append(contenders, turn(system))
		}
		rates, err := l.measure(ctx, caseName, unit, contenders...)
		if err == nil && len(systems) == 3 {
			l.atLeast(caseName+", over the better peer's", rates[systems[0].name]/max(rates[systems[1].name], rates[systems[2].name]), 1)
		}
		return err
	}
	for _, pattern := range []struct {
		name string
		recordPattern
	}{
		{"large", newRecordPattern(2<<20, l.sized(128<<20, 4<<20))},
		{"hard", newRecordPattern(47008, l.sized(48<<20, 1<<20))},
	} {
		err := compare(pattern.name+" writes with fsync", "MB/s", func(m mounted) contender { return pattern.rewriter(m) })
		if err == nil {
			err = compare(pattern.name+" reads", "MB/s", func(m mounted) contender { return pattern.coldReader(m) })
		}
		if err != nil {
			return err
		}
	}
	files := int(l.sized(400, 20))
	err = compare("creates", "files/s", func(m mounted) contender {
		return contender{name: m.name, turn: func(ctx context.Context) (float64, error) { return createFiles(ctx, m.dir, files) }}
	})
	l.note("two ranks, threads of one process, share one file or directory through one mount; large is 2 MiB records and hard is 47,008-byte records, interleaved")
	l.note("each system has its default caching; before each read the mount's page cache is emptied and the servers' is not; each rank checks what the other wrote")
	l.note("nasd's fsync and creates reach the disk before they return; MooseFS by default waits for the disk in neither")
	return err
}

// mountAll returns nothing if this machine cannot mount nasd.
func (l *lab) mountAll(ctx context.Context) (systems []mounted, err error) {
	if unix.Access("/dev/fuse", unix.R_OK|unix.W_OK) != nil {
		l.note("nothing was measured: this user may not open /dev/fuse")
		return nil, nil
	}
	unmount, found := l.peer("fusermount3", "Debian package fuse3")
	if !found {
		return nil, nil
	}
	cluster, err := l.cluster(ctx, mountServers)
	if err != nil {
		return nil, err
	}
	dir := l.path("mount")
	if err := os.Mkdir(dir, 0o700); err != nil {
		return nil, err
	}
	if _, err := l.nasd(ctx, cluster, "mount", dir); err != nil {
		return nil, err
	}
	l.cleanup(func() error {
		_, err := runProgram(context.WithoutCancel(ctx), unmount, "-u", "-z", dir)
		return err
	})
	systems = []mounted{{"nasd", dir}}
	if l.Quick {
		l.note("MooseFS and GlusterFS are left out of a quick run")
		return systems, nil
	}
	if dir, err := l.moosefs(ctx, mountServers); err != nil {
		return nil, err
	} else if dir != "" {
		systems = append(systems, mounted{"MooseFS, four servers", dir})
	}
	if dir, err := l.gluster(ctx, 1); err != nil {
		return nil, err
	} else if dir != "" {
		systems = append(systems, mounted{"GlusterFS, one brick", dir})
	}
	return systems, nil
}

// rewriter is a contender that writes a new file, and leaves it for coldReader
// to check. What a system leaves unwritten is flushed outside anyone's time.
func (p recordPattern) rewriter(m mounted) contender {
	file := sharedLocalFile(m.dir, "shared")
	return contender{name: m.name, turn: func(ctx context.Context) (float64, error) {
		if err := file.remove(ctx); err != nil && !errors.Is(err, os.ErrNotExist) {
			return 0, err
		}
		unix.Sync()
		return p.write(ctx, file)
	}}
}

// coldReader is a contender that reads a file of which the mount has no page.
func (p recordPattern) coldReader(m mounted) contender {
	return contender{name: m.name, turn: func(ctx context.Context) (float64, error) {
		f, err := os.Open(filepath.Join(m.dir, "shared"))
		if err != nil {
			return 0, err
		}
		if err := errors.Join(unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED), f.Close()); err != nil {
			return 0, err
		}
		return p.read(ctx, sharedLocalFile(m.dir, "shared"))
	}}
}

// createFiles has each rank make empty files in one new directory, as mdtest
// does, and returns how many they made a second.
func createFiles(ctx context.Context, parent string, each int) (float64, error) {
	dir, err := os.MkdirTemp(parent, "creates-")
	if err != nil {
		return 0, err
	}
	began := time.Now()
	var ranks errgroup.Group
	for rank := range sharedRanks {
		ranks.Go(func() error {
			for n := 0; n < each && ctx.Err() == nil; n++ {
				f, err := os.OpenFile(filepath.Join(dir, fmt.Sprintf("file.%d.%d", rank, n)), os.O_CREATE|os.O_RDWR, 0o644)
				if err != nil {
					return err
				}
				if err := f.Close(); err != nil {
					return err
				}
			}
			return ctx.Err()
		})
	}
	if err := ranks.Wait(); err != nil {
		return 0, err
	}
	rate := float64(sharedRanks*each) / time.Since(began).Seconds()
	entries, err := os.ReadDir(dir)
	if err == nil && len(entries) != sharedRanks*each {
		err = fmt.Errorf("%d files were made, and %d are listed", sharedRanks*each, len(entries))
	}
	return rate, err
}
