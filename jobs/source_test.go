package jobs_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/nasd/nasd/jobs"
	"github.com/nasd/nasd/jobs/cluster/clustertest"
	"github.com/nasd/nasd/pfs"
	"github.com/nasd/nasd/sio"
)

func TestOnlyOneRankAsksTheDrivesForASharedFilesSize(t *testing.T) {
	cluster := clustertest.Start(t, 2).Dir
	names, err := pfs.Connect(t.Context(), cluster)
	if err != nil {
		t.Fatal(err)
	}
	defer names.Close()
	for name, text := range map[string]string{"/short": "a\n", "/long": "a\nb\n"} {
		if err := names.Put(t.Context(), name, strings.NewReader(text), pfs.CopyOptions{}); err != nil {
			t.Fatal(err)
		}
	}
	scan := func(files ...string) error {
		return jobs.Run(t.Context(), len(files), func(ctx context.Context, comm jobs.Comm) error {
			client, err := sio.Connect(ctx, cluster)
			if err != nil {
				return err
			}
			defer client.Close()
			f, err := client.Open(ctx, files[comm.Rank()], sio.Options{})
			if err != nil {
				return err
			}
			defer f.Close()
			before := fmt.Sprint(client.Stats())
			err = jobs.Scan(ctx, comm, f, jobs.ScanOptions{}, func(int, int64, []byte) error { return nil })
			if err == nil && comm.Rank() > 0 && fmt.Sprint(client.Stats()) != before {
				return errors.New("a rank with nothing to read asked the drives")
			}
			return err
		})
	}
	if err := scan("/short", "/short", "/short"); err != nil {
		t.Error(err)
	}
	if err := scan("/short", "/short", "/long"); !strings.Contains(fmt.Sprint(err), "must read the same file") {
		t.Errorf("ranks with different files get %v", err)
	}
}
