package jobs_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/jobs"
)

func ExampleSummarize() {
	err := jobs.Run(context.Background(), 2, func(ctx context.Context, comm jobs.Comm) error {
		own := []drive.Stats{ // as from the Stats method of an sio.Client
			{Drive: "d10", Requests: 4, BytesRead: 2 << 20, Waited: 3 * time.Millisecond},
			{Drive: "d9", Requests: 1, BytesWritten: int64(comm.Rank()) << 22, Waited: time.Second},
		}
		summary, err := jobs.Summarize(ctx, comm, own)
		if err == nil && comm.Rank() == 0 {
			fmt.Print(summary)
		}
		return err
	})
	if err != nil {
		fmt.Println(err)
	}
	// Output:
	//         I/O     read  written  requests  waiting
	//       total  4.0 MiB  4.0 MiB        10   2.006s
	//      rank 0  2.0 MiB      0 B         5   1.003s
	//      rank 1  2.0 MiB  4.0 MiB         5   1.003s
	//    drive d9      0 B  4.0 MiB         2       2s
	//   drive d10  4.0 MiB      0 B         8      6ms
	// imbalance (most bytes over the mean): 1.50 among 2 ranks, 1.00 among 2 drives
}

func TestSummaryOfManyRanksShowsTheExtremes(t *testing.T) {
	summary := jobs.Summary{Ranks: make([][]drive.Stats, 100)}
	summary.Ranks[42] = []drive.Stats{{Drive: "d1", BytesRead: 1}}
	text := summary.String()
	for _, want := range []string{"most: rank 42", "least: rank 0", "100.00 among 100 ranks"} {
		if !strings.Contains(text, want) || strings.Count(text, "\n") != 6 {
			t.Errorf("want six lines with %q, got\n%s", want, text)
		}
	}
}
