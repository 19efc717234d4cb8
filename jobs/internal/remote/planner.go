package remote

import "time"

const (
	warmUpSize = 4 << 20  // long enough to reach the drives of most files
	sampleSize = 16 << 20 // of the drives' sample, and at most of the ranks'
	// The ranks' sample starts small and grows while it is quick, because behind
	// a narrow link a large one would take longer than the drives need for all.
	firstRankSample = 16 << 10
	sampleGrowth    = 4
	// minShare is the least share worth giving: the two ways compete for the disks.
	minShare = 0.25
	// A round bounds the output that ranks hold before it can be put in order.
	minRound     = 32 << 20
	roundPerRank = 4 << 20
)

// Planner decides, round by round, how many bytes the drives and the ranks scan.
// It does no I/O. Where both may be used it has each scan a sample alone, and
// shares out the rest in proportion to their rates.
type Planner struct {
	phase     phase
	roundSize int64 // of the ranks' part; zero for no limit

	driveRate  float64 // bytes a second
	driveTime  time.Duration
	rankSample int64
	driveShare float64
}

type phase int

const (
	warmingUp phase = iota // kernels start on the drives, which is not timed
	samplingDrives
	samplingRanks
	sharing
)

// NewPlanner returns a planner for a job of some ranks. At least one of useDrives
// and useRanks is set.
func NewPlanner(useDrives, useRanks, keepOutput bool, ranks int) *Planner {
	p := &Planner{phase: sharing}
	switch {
	case useDrives && useRanks:
		p.phase, p.rankSample = warmingUp, firstRankSample
	case useDrives:
		p.driveShare = 1
	}
	if keepOutput {
		p.roundSize = max(minRound, roundPerRank*int64(ranks))
	}
	return p
}

// Next returns the sizes of the next round, when left bytes remain.
func (p *Planner) Next(left int64) (onDrives, inRanks int64) {
	switch {
	case p.phase == warmingUp:
		return min(left, warmUpSize), 0
	case p.phase == samplingDrives:
		return min(left, sampleSize), 0
	case p.phase == samplingRanks:
		return 0, min(left, p.rankSample)
	case p.driveShare == 1:
		return left, 0
	}
	if p.roundSize > 0 {
		left = min(left, int64(float64(p.roundSize)/(1-p.driveShare)))
	}
	onDrives = int64(float64(left) * p.driveShare)
	return onDrives, left - onDrives
}

// Observe takes note of how long the last round took.
func (p *Planner) Observe(onDrives, inRanks int64, elapsed time.Duration) {
	rate := float64(onDrives+inRanks) / max(elapsed, time.Nanosecond).Seconds()
	switch p.phase {
	case warmingUp:
		p.phase = samplingDrives
	case samplingDrives:
		p.phase, p.driveRate, p.driveTime = samplingRanks, rate, elapsed
	case samplingRanks:
		// The first sample also pays for starting, so it never decides alone.
		if p.rankSample == firstRankSample || p.rankSample < sampleSize && elapsed < p.driveTime {
			p.rankSample *= sampleGrowth
			return
		}
		p.phase, p.driveShare = sharing, p.driveRate/(p.driveRate+rate)
		if p.driveShare < minShare {
			p.driveShare = 0
		} else if p.driveShare > 1-minShare {
			p.driveShare = 1
		}
	case sharing:
	}
}
