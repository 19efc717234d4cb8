package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	mathrand "math/rand/v2"
	"os"
)

func init() {
	register("copy", "copying a file in with sync, beside fio on the same disk", measureCopy)
}

func measureCopy(ctx context.Context, l *lab) error {
	size, source := l.sized(1e9, 4e6), l.path("source")
	if err := writeRandomFile(source, size); err != nil {
		return err
	}
	cluster, err := l.cluster(ctx, 4)
	if err != nil {
		return err
	}
	var contenders []contender
	for _, transport := range []string{"auto", "tcp"} {
		contenders = append(contenders, contender{name: transport, turn: func(ctx context.Context) (float64, error) {
			copied, err := l.nasd(ctx, cluster, "cp", "--transport", transport, source, "nasd:/copy")
			if err == nil {
				_, err = runProgram(ctx, "sh", "-c", `"$0" --cluster "$1" cat nasd:/copy | cmp - "$2"`, l.Binary, cluster, source)
			}
			if err == nil {
				_, err = l.nasd(ctx, cluster, "mv", "nasd:/copy", "nasd:/"+rand.Text()) // removing it would set the cleaner to work
			}
			return float64(size) / 1e6 / copied.seconds, err
		}})
	}
	fio, found := l.peer("fio", "Debian package fio")
	if found {
		contenders = append(contenders, contender{name: "fio", turn: func(ctx context.Context) (float64, error) { return l.fioWrite(ctx, fio, size) }})
	}
	rates, err := l.measure(ctx, "write and sync", "MB/s", contenders...)
	if err == nil && found {
		l.atLeast("nasd cp / fio", rates["auto"]/rates["fio"], 0.8)
		l.atLeast("nasd cp over TCP / fio", rates["tcp"]/rates["fio"], 0.8)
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
