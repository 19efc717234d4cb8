package manager

import (
	"context"
	"errors"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/internal/pki"
	"github.com/nasd/nasd/internal/rpc"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// A client repeats a call whose reply it did not get. Each change therefore
// leaves a receipt in its own transaction, and an attempt that finds the
// receipt answers from it. Receipts are filed by period and kept for the whole
// of the next one, which is longer than a client keeps trying.
const receiptPeriod = 2 * rpc.DefaultTimeout

// receipt is the outcome of a call.
type receipt struct {
	Node    uint64    `json:"node,omitempty"`
	Created bool      `json:"created,omitempty"`
	Kind    errs.Kind `json:"kind,omitempty"`
	Failure string    `json:"failure,omitempty"`
	// Narrowed makes a repeat wait for the revocations, as the first attempt does.
	Narrowed []uint64 `json:"narrowed,omitempty"`

	fresh *node // Node as this attempt left it; nil in a repeat
	idle  bool  // nothing was changed, so a first attempt need store no receipt
}

func (r receipt) err() error {
	if r.Failure == "" {
		return nil
	}
	return errs.New(r.Kind, "%s", r.Failure)
}

type period struct {
	Number uint64 `json:"number"`
	Began  int64  `json:"began"` // Unix nanoseconds
}

func receiptKey(ctx context.Context, period uint64) string {
	caller := rpc.CallerOf(ctx)
	key := meta.NumberKey(receiptPrefix, period) + string(caller.CallID[:])
	if caller.Role == pki.User {
		key += caller.Name // a client chooses its call's id
	}
	return key
}

// findReceipt returns the receipt of the call being served, or nil. Even a first
// attempt must look if a later one has come, which may have overtaken it.
func findReceipt(ctx context.Context, r meta.Reader) (*receipt, error) {
	if rpc.CallerOf(ctx).Alone() {
		return nil, nil
	}
	now, _, err := meta.GetJSON[period](r, periodKey)
	if err != nil {
		return nil, err
	}
	for _, number := range []uint64{now.Number, now.Number - 1} {
		outcome, found, err := meta.GetJSON[receipt](r, receiptKey(ctx, number))
		if found || err != nil {
			return &outcome, err
		}
	}
	return nil, nil
}

func putReceipt(ctx context.Context, txn meta.Txn, outcome receipt) error {
	now, _, err := meta.GetJSON[period](txn, periodKey)
	if err != nil {
		return err
	}
	return meta.PutJSON(txn, receiptKey(ctx, now.Number), outcome)
}

// once makes a change, unless another attempt at the same call has.
func (m *Manager) once(ctx context.Context, who *actor, do func(*change) (receipt, error)) (receipt, error) {
	outcome, err := m.record(ctx, who, do)
	if err != nil {
		return m.fail(ctx, who, err)
	}
	return outcome, outcome.err()
}

// apply is once for a change that has no result.
func (m *Manager) apply(ctx context.Context, who *actor, do func(*change) error) (struct{}, error) {
	_, err := m.once(ctx, who, func(c *change) (receipt, error) { return receipt{}, do(c) })
	return struct{}{}, err
}

// applyTo is once for a change that answers with a node. A repeat answers with
// the node as it is by then, or with its number alone if it is gone.
func (m *Manager) applyTo(ctx context.Context, who *actor, do func(*change) (*node, error)) (proto.Node, error) {
	outcome, err := m.once(ctx, who, func(c *change) (receipt, error) {
		n, err := do(c)
		if err != nil {
			return receipt{}, err
		}
		return receipt{Node: n.ID, fresh: n}, nil
	})
	if err != nil {
		return proto.Node{}, err
	}
	if outcome.fresh != nil {
		return outcome.fresh.public(who), nil
	}
	n, err := m.view(ctx, who, proto.Ref{From: outcome.Node})
	if errors.Is(err, errs.NotExist) || errors.Is(err, errs.Permission) {
		return proto.Node{ID: outcome.Node}, nil
	}
	return n.public(who), err
}

func (m *Manager) record(ctx context.Context, who *actor, do func(*change) (receipt, error)) (outcome receipt, err error) {
	err = m.update(ctx, who, func(c *change) error {
		earlier, err := findReceipt(ctx, c)
		if err != nil {
			return err
		}
		if earlier != nil {
			outcome, c.narrowed = *earlier, earlier.Narrowed
			return nil
		}
		if outcome, err = do(c); err != nil || outcome.idle && !rpc.CallerOf(ctx).Retried {
			return err
		}
		outcome.Narrowed = c.narrowed
		return putReceipt(ctx, c, outcome)
	})
	return outcome, err
}

// fail settles a call whose change was refused. If it was a repeat, an earlier
// attempt may still be on its way, and must not succeed after the client has
// heard of the failure; so the failure gets a receipt too.
func (m *Manager) fail(ctx context.Context, who *actor, cause error) (receipt, error) {
	if !rpc.CallerOf(ctx).Retried {
		return receipt{}, cause
	}
	outcome, err := m.record(ctx, who, func(*change) (receipt, error) {
		return receipt{Kind: errs.KindOf(cause), Failure: cause.Error()}, nil
	})
	if err != nil {
		return receipt{}, cause
	}
	return outcome, outcome.err()
}

// sweepReceipts begins a new period when one is due, and deletes the receipts
// that are older than the previous one.
func (m *Manager) sweepReceipts(ctx context.Context) error {
	var now period
	err := m.store.Update(ctx, func(txn meta.Txn) (err error) {
		now, _, err = meta.GetJSON[period](txn, periodKey)
		if err != nil || time.Since(time.Unix(0, now.Began)).Abs() < receiptPeriod {
			return err
		}
		now = period{now.Number + 1, time.Now().UnixNano()}
		return meta.PutJSON(txn, periodKey, now)
	})
	if err != nil {
		return err
	}
	return m.deleteKeys(ctx, receiptPrefix, meta.NumberKey(receiptPrefix, max(now.Number, 1)-1))
}
