package rpc

import "sync/atomic"

const maxIdleWorkers = 256

// workers runs each job at once, on a goroutine that has run one before if it
// can. A new goroutine spends much of a short call on growing its stack.
type workers struct {
	jobs chan func() // closing it ends the idle workers
	idle atomic.Int32
}

func newWorkers() *workers { return &workers{jobs: make(chan func())} }

func (w *workers) run(job func()) {
	select {
	case w.jobs <- job:
	default:
		go w.work(job)
	}
}

func (w *workers) work(job func()) {
	for job != nil {
		job()
		if job = nil; w.idle.Add(1) <= maxIdleWorkers {
			job = <-w.jobs
		}
		w.idle.Add(-1)
	}
}
