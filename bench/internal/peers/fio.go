package peers

import (
	"context"
	"encoding/json"
	"fmt"
	"os"

	"github.com/nasd/nasd/bench/internal/lab"
)

// FioWrite returns the MB/s at which fio writes a new file of so many bytes in
// the scratch directory and syncs it.
func FioWrite(ctx context.Context, l *lab.Lab, fio string, bytes int64) (float64, error) {
	path := l.Path("fio.dat")
	defer os.Remove(path)
	out, err := lab.RunProgram(ctx, fio, "--name=write", "--filename="+path, "--rw=write", "--bs=1m", "--end_fsync=1",
		fmt.Sprint("--size=", bytes), "--output-format=json")
	if err != nil {
		return 0, err
	}
	var result struct {
		Jobs []struct {
			Write struct {
				BytesPerSecond float64 `json:"bw_bytes"`
			}
		}
	}
	if err := json.Unmarshal([]byte(out.Stdout), &result); err != nil || len(result.Jobs) != 1 || result.Jobs[0].Write.BytesPerSecond == 0 {
		return 0, fmt.Errorf("fio printed no rate: %.200q", out.Stdout)
	}
	return result.Jobs[0].Write.BytesPerSecond / 1e6, nil
}
