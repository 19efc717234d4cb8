package manager

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/nasd/nasd/cheops"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/stride"
)

func TestConfinedObjects(t *testing.T) {
	const most = 20*testUnit + 7
	r := newRig(t, 4, Config{})
	for _, layout := range []string{"stripe", "mirror:2", "ec:2+1"} {
		f := r.create(layout, 0)
		var limit atomic.Int64
		renew := func(ctx context.Context, trouble cheops.Trouble) (cheops.Map, error) {
			if trouble.Need > most {
				return cheops.Map{}, errs.Quota
			}
			limit.Store(max(limit.Load(), trouble.Need))
			granted, err := r.m.Renew(ctx, f.id, readWrite, trouble)
			if err != nil {
				return granted, err
			}
			return r.m.Confine(granted, limit.Load())
		}
		open := func(honest bool) *cheops.Object {
			granted, err := renew(r.ctx, cheops.Trouble{})
			r.must(err)
			granted.Confined = honest
			object, err := cheops.Open(r.client, granted, renew)
			r.must(err)
			return object
		}
		idle := open(true)
		r.must(idle.Truncate(r.ctx, 0))

		f.object, f.want = open(true), make([]byte, most)
		r.must(f.write(0, 5))
		r.must(f.write(5, 3*testUnit))
		r.must(r.m.Revoke(r.ctx, f.id))
		r.must(f.write(3*testUnit, most-3*testUnit))
		r.refused(errs.Quota, layout+": write", f.object.Write(r.ctx, stride.Span(most, 1), []byte{1}))
		r.refused(errs.Quota, layout+": truncate", f.object.Truncate(r.ctx, most+1))
		r.refused(errs.Quota, layout+": reserve", f.object.Reserve(r.ctx, most+1))
		f.verify() // which reads past the limit

		beyond := int64(most)
		if layout != "stripe" {
			beyond += f.object.Map().StripeSize()
		}
		r.refused(errs.Permission, layout+": a client that ignores its limit", open(false).Write(r.ctx, stride.Span(beyond, 1), []byte{1}))
		attr, err := r.m.Attr(r.ctx, f.id)
		if r.must(err); attr.Size != most {
			t.Errorf("%s: the size is %d, want %d", layout, attr.Size, most)
		}

		r.must(idle.Truncate(r.ctx, 1)) // cuts off more than its map covered
		f.want = f.want[:1]
		f.verify()
	}
}
