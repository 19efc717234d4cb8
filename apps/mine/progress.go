package mine

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nasd/nasd/internal/size"
)

// Progress shows how far a run has come. Any goroutine may call String.
type Progress struct {
	pass      atomic.Pointer[passProgress]
	results   atomic.Int64
	converted atomic.Int64 // bytes of an input that has to be packed first
}

type passProgress struct {
	number   int
	began    time.Time
	total    int64 // the bytes of rank 0's share, or of the file on the drives
	onDrives bool
	done     atomic.Int64
}

// String returns one line with the pass, its rate and the results so far.
func (p *Progress) String() string {
	pass, results := p.pass.Load(), p.results.Load()
	if pass == nil {
		return "reading the input: " + size.Format(p.converted.Load())
	}
	done, seconds := pass.done.Load(), time.Since(pass.began).Seconds()
	switch {
	case done >= pass.total:
		return fmt.Sprintf("searching after pass %d, %d results", pass.number, results)
	case pass.onDrives:
		return fmt.Sprintf("pass %d: drives are counting %s, %.0f s, %d results", pass.number, size.Format(pass.total), seconds, results)
	}
	return fmt.Sprintf("pass %d: %d%% at %s/s, %d results", pass.number, 100*done/pass.total, size.Format(int64(float64(done)/seconds)), results)
}
