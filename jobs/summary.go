package jobs

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/size"
)

// maxSummaryRows is the most ranks or drives that a summary lists one by one.
const maxSummaryRows = 16

// Summary is a job's traffic with the drives.
type Summary struct {
	// Ranks holds each rank's counts for the drives that it used. A drive may
	// appear more than once.
	Ranks [][]drive.Stats
}

// Summarize gives every rank the job's summary. It is collective. Each rank
// passes what the Stats method of its own client returns.
func Summarize(ctx context.Context, comm Comm, own []drive.Stats) (Summary, error) {
	encoded, _ := json.Marshal(own) // plain numbers and strings
	all, err := comm.AllGather(ctx, encoded)
	summary := Summary{make([][]drive.Stats, len(all))}
	for rank := 0; rank < len(all) && err == nil; rank++ {
		err = json.Unmarshal(all[rank], &summary.Ranks[rank])
	}
	return summary, err
}

// String lays the summary out as a table. Time waiting is the sum of the requests'
// latencies, so requests that overlap make it longer than the job. Imbalance is
// the bytes of the busiest rank or drive over the mean: 1.00 is even.
func (s Summary) String() string {
	var total drive.Stats
	ranks, drives := make([]drive.Stats, len(s.Ranks)), make(map[string]drive.Stats)
	for rank, counts := range s.Ranks {
		for _, c := range counts {
			total, ranks[rank], drives[c.Drive] = add(total, c), add(ranks[rank], c), add(drives[c.Drive], c)
		}
	}
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "I/O\tread\twritten\trequests\twaiting\t")
	printRow(table, row{"total", total})
	var rankRows, driveRows []row
	for rank, counts := range ranks {
		rankRows = append(rankRows, row{"rank " + strconv.Itoa(rank), counts})
	}
	for _, name := range slices.SortedFunc(maps.Keys(drives), compareNames) {
		driveRows = append(driveRows, row{"drive " + name, drives[name]})
	}
	for _, r := range slices.Concat(abridge(rankRows), abridge(driveRows)) {
		printRow(table, r)
	}
	_ = table.Flush() // into memory
	fmt.Fprintf(&text, "imbalance (most bytes over the mean): %.2f among %d ranks, %.2f among %d drives\n",
		imbalance(rankRows), len(rankRows), imbalance(driveRows), len(driveRows))
	return text.String()
}

// row is the counts of one rank or drive.
type row struct {
	name string
	drive.Stats
}

func (r row) bytes() int64 { return r.BytesRead + r.BytesWritten }

func printRow(table *tabwriter.Writer, r row) {
	fmt.Fprintf(table, "%s\t%s\t%s\t%d\t%v\t\n", r.name, size.Format(r.BytesRead), size.Format(r.BytesWritten), r.Requests, r.Waited.Round(time.Millisecond))
}

func add(a, b drive.Stats) drive.Stats {
	return drive.Stats{
		Requests: a.Requests + b.Requests, Waited: a.Waited + b.Waited,
		BytesRead: a.BytesRead + b.BytesRead, BytesWritten: a.BytesWritten + b.BytesWritten,
	}
}

// compareNames puts d9 before d10.
func compareNames(a, b string) int {
	if len(a) != len(b) {
		return len(a) - len(b)
	}
	return strings.Compare(a, b)
}

func compareBytes(a, b row) int { return int(a.bytes() - b.bytes()) }

// abridge cuts a long list to its two extremes.
func abridge(rows []row) []row {
	if len(rows) <= maxSummaryRows {
		return rows
	}
	most, least := slices.MaxFunc(rows, compareBytes), slices.MinFunc(rows, compareBytes)
	return []row{{"most: " + most.name, most.Stats}, {"least: " + least.name, least.Stats}}
}

func imbalance(rows []row) float64 {
	var sum int64
	for _, r := range rows {
		sum += r.bytes()
	}
	if sum == 0 {
		return 1
	}
	return float64(slices.MaxFunc(rows, compareBytes).bytes()) * float64(len(rows)) / float64(sum)
}
