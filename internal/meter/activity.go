package meter

import (
	"syscall"
	"time"
)

// Activity is what a daemon has done since it started. Rates come from the
// difference between two.
type Activity struct {
	Totals
	Uptime time.Duration `json:"uptime"`
	CPU    time.Duration `json:"cpu"` // of the whole process
}

var started = time.Now()

// Activity returns the service's totals, with the process's times.
func (s *Service) Activity() Activity {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only for wrong arguments
	return Activity{s.Totals(), time.Since(started), time.Duration(usage.Utime.Nano() + usage.Stime.Nano())}
}

// Since returns what was done after an earlier reading. If the daemon has
// restarted in between, that is all it has done.
func (a Activity) Since(earlier Activity) Activity {
	if a.Uptime < earlier.Uptime || a.Requests < earlier.Requests || a.CPU < earlier.CPU {
		return a
	}
	return Activity{
		Totals{a.Requests - earlier.Requests, a.Failed - earlier.Failed, a.Received - earlier.Received, a.Sent - earlier.Sent, a.Time - earlier.Time},
		a.Uptime - earlier.Uptime, a.CPU - earlier.CPU,
	}
}
