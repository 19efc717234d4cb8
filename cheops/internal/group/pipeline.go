package group

import (
	"context"

	"golang.org/x/sync/errgroup"
)

// pipeline runs the steps of one call, a few at a time. A call of one step runs
// in the caller's goroutine.
type pipeline struct {
	caller  context.Context
	ctx     context.Context
	running *errgroup.Group
	held    func(context.Context) error
}

func newPipeline(ctx context.Context) *pipeline { return &pipeline{caller: ctx, ctx: ctx} }

// add queues a step, and reports whether the call should go on.
func (p *pipeline) add(step func(context.Context) error) bool {
	if p.held != nil {
		if p.running == nil {
			p.running, p.ctx = errgroup.WithContext(p.caller)
			p.running.SetLimit(window)
		}
		ctx, held := p.ctx, p.held
		p.running.Go(func() error { return held(ctx) })
	}
	p.held = step
	return p.ctx.Err() == nil
}

// drain waits for every step. The pipeline can then be used again.
func (p *pipeline) drain() error {
	defer func() { *p = *newPipeline(p.caller) }()
	switch {
	case p.held == nil:
		return p.caller.Err()
	case p.running == nil:
		return p.held(p.ctx)
	}
	p.running.Go(func() error { return p.held(p.ctx) })
	return p.running.Wait()
}
