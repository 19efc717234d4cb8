package drives

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	mathrand "math/rand/v2"
	"os"

	"github.com/nasd/nasd/bench/internal/lab"
	"github.com/nasd/nasd/bench/internal/peers"
)

func measureCopy(ctx context.Context, l *lab.Lab) error {
	size, source := l.Sized(1e9, 4e6), l.Path("source")
	if err := writeRandomFile(source, size); err != nil {
		return err
	}
	cluster, err := l.Cluster(ctx, 4)
	if err != nil {
		return err
	}
	var contenders []lab.Contender
	for _, transport := range []string{"auto", "tcp"} {
		contenders = append(contenders, lab.Contender{Name: transport, Turn: func(ctx context.Context) (float64, error) {
			copied, err := l.NASD(ctx, cluster, "cp", "--transport", transport, source, "nasd:/copy")
			if err == nil {
				_, err = lab.RunProgram(ctx, "sh", "-c", `"$0" --cluster "$1" cat nasd:/copy | cmp - "$2"`, l.Binary, cluster, source)
			}
			if err == nil {
				_, err = l.NASD(ctx, cluster, "mv", "nasd:/copy", "nasd:/"+rand.Text()) // removing it would set the cleaner to work
			}
			return float64(size) / 1e6 / copied.Seconds, err
		}})
	}
	fio, found := l.Peer("fio", "Debian package fio")
	if found {
		contenders = append(contenders, lab.Contender{Name: "fio", Turn: func(ctx context.Context) (float64, error) { return peers.FioWrite(ctx, l, fio, size) }})
	}
	rates, err := l.Measure(ctx, "write and sync", "MB/s", contenders...)
	if err == nil && found {
		l.AtLeast("nasd cp / fio", rates["auto"]/rates["fio"], 0.8)
		l.AtLeast("nasd cp over TCP / fio", rates["tcp"]/rates["fio"], 0.8)
	}
	return err
}

// writeRandomFile leaves the file cached, and none of it waiting for the disk.
func writeRandomFile(path string, size int64) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = io.CopyN(file, mathrand.NewChaCha8([32]byte{}), size)
	return errors.Join(err, file.Sync(), file.Close())
}
