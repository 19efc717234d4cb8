package cheops

import (
	"context"

	"github.com/nasd/nasd/drive"
	"github.com/nasd/nasd/internal/offload"
	"github.com/nasd/nasd/internal/wire"
)

// hook lets package jobs run kernels on an Object's drives.
type hook = offload.Hook

// target shows an object to an on-drive scan. Its lanes are the components.
type target struct {
	object *Object
	m      *Map // as the scan began
}

func (o *Object) target(context.Context) (offload.Target, error) {
	return target{o, o.maps.latest()}, nil
}

func (t target) Lanes() int      { return len(t.m.Components) }
func (t target) Redundant() bool { return t.m.Layout.Tolerates() > 0 }

func (t target) Locate(offset int64) (int, offload.Piece) {
	component, at := t.m.Locate(offset)
	if width := t.m.Layout.Width(); t.m.Layout.Data() == 1 {
		// Every component of a mirror has the same bytes, so pass over stale ones.
		first := component - component%width
		for tries := 1; tries < width && t.m.Components[component].Stale; tries++ {
			component = first + (component+1)%width
		}
	}
	return component, offload.Piece{FileOffset: offset, ObjectOffset: at, Size: t.m.Unit - offset%t.m.Unit}
}

func (t target) Dial(lane int) offload.Doer { return directComponent{t.object, lane} }

type directComponent struct {
	object *Object
	index  int
}

func (c directComponent) Do(ctx context.Context, call *wire.Call) error {
	return c.object.direct(ctx, c.index, func(h *drive.Handle) error { return h.Do(ctx, call) })
}
