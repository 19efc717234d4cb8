package peers

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"time"

	"github.com/nasd/nasd/bench/internal/lab"
)

// FioWrite returns the MB/s at which fio writes a new file of so many bytes in
// the scratch directory and syncs it.
func FioWrite(ctx context.Context, l *lab.Lab, fio string, bytes int64) (float64, error) {
	rates, err := runFio(ctx, l, fio, "--name=write", "--bs=1m", "--end_fsync=1", fmt.Sprint("--size=", bytes))
	return rates.BytesPerSecond / 1e6, err
}

// FioSyncedWrites returns the writes a second of a fio that goes through a new
// file for a while, and syncs after each.
func FioSyncedWrites(ctx context.Context, l *lab.Lab, fio string, writeSize int, span time.Duration) (float64, error) {
	rates, err := runFio(ctx, l, fio, "--name=sync", "--fdatasync=1", "--size=1g",
		fmt.Sprint("--bs=", writeSize), fmt.Sprintf("--runtime=%dms", span.Milliseconds()))
	return rates.IOPS, err
}

type fioRates struct {
	BytesPerSecond float64 `json:"bw_bytes"`
	IOPS           float64
}

// runFio runs one job that writes a scratch file in order.
func runFio(ctx context.Context, l *lab.Lab, fio string, job ...string) (fioRates, error) {
	path := l.Path("fio.dat")
	defer os.Remove(path)
	out, err := lab.RunProgram(ctx, fio, append(job, "--filename="+path, "--rw=write", "--output-format=json")...)
	if err != nil {
		return fioRates{}, err
	}
	var result struct {
		Jobs []struct{ Write fioRates }
	}
	if err := json.Unmarshal([]byte(out.Stdout), &result); err != nil || len(result.Jobs) != 1 || result.Jobs[0].Write.BytesPerSecond == 0 {
		return fioRates{}, fmt.Errorf("fio printed no rate: %.200q", out.Stdout)
	}
	return result.Jobs[0].Write, nil
}
