// Package layouts measures mirrors, erasure codes and logs.
package layouts

import "github.com/nasd/nasd/bench/internal/lab"

// Experiments lists them, in the order of a whole run.
func Experiments() []lab.Experiment {
	return []lab.Experiment{
		{Name: "layouts", Run: measureLayouts,
			Summary: "large, interleaved and small-file work on each layout"},
		{Name: "redundancy", Run: measureRedundancy,
			Summary: "writes and reads on ec:4+2, beside the plain stripe and GlusterFS disperse 4+2"},
		{Name: "rebuild", Run: measureRebuild,
			Summary: "rebuilding a dead drive of ec:4+2, beside the disk's write rate"},
		{Name: "log-records", Run: measureLogRecords,
			Summary: "interleaved records on log:4+2, beside large transfers on ec:4+2 and GlusterFS disperse 4+2"},
		{Name: "log-small-files", Run: measureLogSmallFiles,
			Summary: "copying in small files on log:4+2, and the space that they take"},
	}
}
