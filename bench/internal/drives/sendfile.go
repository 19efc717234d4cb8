package drives

import (
	"context"
	"errors"
	"hash/crc32"
	"io"
	"os"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/bench/internal/peers"
	"github.com/nasd/nasd/bench/internal/workload"
)

// sendfileUnit is the data of one reply.
const sendfileUnit = 512 << 10

// A drive must read stored bytes to check them, so it has a copy either way.
func measureSendfile(ctx context.Context, l *lab.Lab) error {
	content := workload.RandomBytes(l.Sized(512, 8) * sendfileUnit)
	if err := os.WriteFile(l.Path("segment"), content, 0o600); err != nil {
		return err
	}
	file, err := os.Open(l.Path("segment"))
	if err != nil {
		return err
	}
	defer file.Close()
	if err := file.Sync(); err != nil {
		return err
	}
	sending := func(name string, send func(socket *os.File, unit []byte, at int64) error) lab.Contender {
		return lab.Contender{Name: name, Turn: func(context.Context) (float64, error) {
			return lab.MegabytesPerSecond(int64(len(content)), func() error { return sendChecked(file, int64(len(content)), send) })
		}}
	}
	_, err = l.Measure(ctx, "read, check, send, check", "MB/s",
		sending("write", func(socket *os.File, unit []byte, _ int64) error {
			_, err := socket.Write(unit)
			return err
		}),
		sending("sendfile", func(socket *os.File, unit []byte, at int64) (err error) {
			for end := at + int64(len(unit)); at < end && (err == nil || errors.Is(err, unix.EINTR)); {
				_, err = unix.Sendfile(int(socket.Fd()), int(file.Fd()), &at, int(end-at))
			}
			return err
		}))
	l.Note("one thread sends over loopback TCP and another receives; no daemon takes part")
	return err
}

func sendChecked(file *os.File, size int64, send func(socket *os.File, unit []byte, at int64) error) error {
	receiver, sender, err := peers.BlockingPair()
	if err != nil {
		return err
	}
	table := crc32.MakeTable(crc32.Castagnoli)
	var sent, received uint32
	var ends errgroup.Group
	ends.Go(func() (err error) {
		defer sender.Close()
		for at, unit := int64(0), make([]byte, sendfileUnit); at < size && err == nil; at += sendfileUnit {
			if _, err = file.ReadAt(unit, at); err == nil {
				sent, err = crc32.Update(sent, table, unit), send(sender, unit, at)
			}
		}
		return err
	})
	ends.Go(func() (err error) {
		defer receiver.Close()
		for at, block := int64(0), make([]byte, sendfileUnit/4); at < size && err == nil; at += int64(len(block)) {
			_, err = io.ReadFull(receiver, block)
			received = crc32.Update(received, table, block)
		}
		return err
	})
	if err = ends.Wait(); err == nil && sent != received {
		err = workload.ErrWrongBytes()
	}
	return err
}
