package mine

import (
	"context"
	"io"
	"sync"

	"github.com/nasd/nasd/apps/mine/internal/output"
	"github.com/nasd/nasd/apps/mine/internal/rules"
	"github.com/nasd/nasd/apps/mine/internal/sets"
)

// delivery takes results to the caller's Output.
type delivery struct {
	*job
	ctx    context.Context
	stream *output.Stream
	ports  []*port
	mu     sync.Mutex // held while the caller's functions run
}

// port is one goroutine's way into a delivery. It is a sets.Sink.
type port struct {
	*delivery
	printer *output.Printer
	each    sets.Each
}

func (j *job) newDelivery(ctx context.Context) (*delivery, error) {
	writer := j.out.Writer
	if writer == nil {
		writer = io.Discard
	}
	format, _ := output.ParseFormat(j.out.Format)
	stream := output.NewStream(writer, format, j.items.names, j.summary.Baskets)
	return &delivery{job: j, ctx: ctx, stream: stream}, stream.WriteHeader(j.options.Target == Rules)
}

func (d *delivery) newPort() *port {
	p := &port{delivery: d, each: sets.Each{Sizes: d.options.sizes(), Use: d.itemset}}
	p.printer = d.stream.NewPrinter(p.each.Sizes, func(lines int64) error {
		d.out.Progress.results.Add(lines)
		return d.ctx.Err()
	})
	d.ports = append(d.ports, p)
	return p
}

func (d *delivery) flush() error {
	for _, p := range d.ports {
		if err := p.printer.Flush(); err != nil {
			return err
		}
	}
	return nil
}

func (p *port) Take(items, optional []uint32, count int64) error {
	if p.out.Itemset != nil {
		if err := p.each.Take(items, optional, count); err != nil {
			return err
		}
	}
	return p.printer.Take(items, optional, count)
}

func (d *delivery) itemset(set sets.Set) error {
	if err := d.ctx.Err(); err != nil {
		return err
	}
	itemset := Itemset{d.items.namesOf(set.Items), set.Count, float64(set.Count) / float64(d.summary.Baskets)}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.out.Itemset(itemset)
}

func (p *port) rule(r rules.Rule) error {
	if err := p.printer.PrintRule(r); err != nil || p.out.Rule == nil {
		return err
	}
	m := r.Measures()
	rule := Rule{
		Antecedent: p.items.namesOf(r.Antecedent), Consequent: p.items.namesOf(r.Consequent), Count: r.Both,
		Support: m[rules.Support], Confidence: m[rules.Confidence], Lift: m[rules.Lift], Leverage: m[rules.Leverage],
		Conviction: m[rules.Conviction], Jaccard: m[rules.Jaccard], Kulczynski: m[rules.Kulczynski], PValue: m[rules.PValue],
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.out.Rule(rule)
}
