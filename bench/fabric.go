package bench

import (
	"bytes"
	"context"
	"errors"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nasd/nasd/internal/fabric"
)

func init() {
	register("fabric", "cached reads through libfabric with each way of registering memory, beside a bare remote write", measureFabric)
}

func measureFabric(ctx context.Context, l *lab) error {
	if err := fabric.Check(); err != nil {
		l.note("the experiment was left out: %v", err)
		return nil
	}
	r, err := newReadLab(ctx, l)
	if err != nil {
		return err
	}
	bare, err := l.newBareFabric(r.content[:512<<10])
	if err != nil {
		return err
	}
	const peer = "bare remote write"
	contenders := []contender{{name: peer, turn: func(context.Context) (float64, error) { return bare.rate(l.sized(2048, 16)) }}}
	memory := make([]byte, scanReaders*scanChunk)
	l.setenv("NASD_FABRIC_CACHE", "")
	for _, way := range []struct{ name, cache, protection string }{
		{"caller's buffers registered for each request, args", "0", "args"},
		{"staging registered for each request, data", "0", "data"},
		{"staging cached, args", "1", "args"},
		{"staging cached, data", "1", "data"},
	} {
		os.Setenv("NASD_FABRIC_CACHE", way.cache)
		file, err := r.open(ctx, "fabric", way.protection)
		if err != nil {
			return err
		}
		contenders = append(contenders, contender{name: way.name, turn: func(ctx context.Context) (float64, error) {
			return r.timeScans(ctx, way.name, file, memory)
		}})
	}
	rate, err := l.measure(ctx, "sequential", "MB/s", contenders...)
	if err != nil {
		return err
	}
	for _, c := range contenders[1:] {
		l.record("CPU of client and drives", c.name, "ns/B", l.counted(c.name, r.cpu[c.name])...)
		l.atLeast(c.name+", over a "+peer, rate[c.name]/rate[peer], 0.7)
	}
	l.note("the provider is %s, on loopback; the bare writes send one block of 512 KiB again and again to memory that stays registered, with no store, frames or checks", bare.provider)
	return nil
}

// bareFabric is both ends of a connection, and memory that one of them has exposed.
type bareFabric struct {
	provider       string
	writer, target *fabric.Conn
	exposed        *fabric.Region
	block          []byte
}

func (l *lab) newBareFabric(block []byte) (*bareFabric, error) {
	options := fabric.Options{Patience: time.Minute}
	listener, err := fabric.Listen(netip.MustParseAddr("127.0.0.1"), options)
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	defer time.AfterFunc(options.Patience, func() { listener.Close() }).Stop()
	b := &bareFabric{provider: listener.Provider, block: block}
	if b.target, err = fabric.Dial(b.provider, listener.Addr().(fabric.Addr).AddrPort, options); err != nil {
		return nil, err
	}
	l.cleanup(b.target.Close)
	accepted, err := listener.Accept()
	if err != nil {
		return nil, err
	}
	b.writer = accepted.(*fabric.Conn)
	l.cleanup(b.writer.Close)
	if b.exposed = b.target.Stage(len(block), true); b.exposed == nil {
		return nil, errors.New("cannot register memory")
	}
	l.cleanup(func() error { b.exposed.Release(); return nil })
	return b, b.fence()
}

// fence returns when all writes have landed.
func (b *bareFabric) fence() error {
	deadline, word := time.Now().Add(time.Minute), []byte{0}
	err := errors.Join(b.writer.SetDeadline(deadline), b.target.SetDeadline(deadline))
	if err == nil {
		_, err = b.writer.Write(word)
	}
	if err == nil {
		_, err = b.target.Read(word)
	}
	return err
}

// rate keeps several writes under way, as a scan does.
func (b *bareFabric) rate(writes int64) (float64, error) {
	clear(b.exposed.Bytes())
	rate, err := megabytesPerSecond(writes*int64(len(b.block)), func() error {
		var writers errgroup.Group
		for range scanReaders {
			writers.Go(func() (err error) {
				for i := int64(0); i < writes/scanReaders && err == nil; i++ {
					err = b.writer.WriteRemote(b.block, b.exposed.Remote(len(b.block)))
				}
				return err
			})
		}
		return errors.Join(writers.Wait(), b.fence())
	})
	if err == nil && !bytes.Equal(b.exposed.Bytes(), b.block) {
		err = errWrongBytes()
	}
	return rate, err
}
