package manager

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/pfs/internal/proto"
)

const (
	// longCall is how long a call works on a tree before it asks to be repeated.
	longCall = 10 * time.Second
	// maxQuotasListed keeps a reply within its limit.
	maxQuotasListed = 1500
)

func (m *Manager) setQuota(ctx context.Context, who *actor, request proto.SetQuotaRequest) (done bool, err error) {
	switch {
	case !who.super:
		return false, errs.New(errs.NotPermitted, "operation not permitted: only an operator sets quotas")
	case request.Limit.Bytes < 0 || request.Limit.Files < 0:
		return false, errs.New(errs.Invalid, "a quota cannot be negative")
	}
	err = m.update(ctx, who, func(c *change) error { return c.setQuota(request) })
	waiting := errors.Is(err, errRecounting)
	if err != nil && !waiting {
		return false, err
	}
	share, cancel := context.WithTimeout(ctx, longCall)
	defer cancel()
	if err = m.recount(share); err != nil && share.Err() != nil {
		return false, ctx.Err()
	}
	return !waiting, err
}

func (c *change) setQuota(request proto.SetQuotaRequest) error {
	dir, err := resolve(c, c.who, request.Ref)
	if err != nil {
		return err
	}
	if !dir.Mode.IsDir() {
		return errs.NotDir
	}
	around, err := c.books.countedIn(dir)
	if err != nil {
		return err
	}
	has, wants := around != dir.Quota, request.Limit != proto.Amount{}
	if has {
		own := c.books.accounts[dir.Quota]
		own.MaxBytes, own.MaxFiles = request.Limit.Bytes, request.Limit.Files
	}
	if has == wants {
		return nil
	}
	if _, running, err := c.Get(recountKey); running || err != nil {
		return cmp.Or(err, errRecounting)
	}
	job := recount{From: dir.Quota, To: around}
	if wants {
		if job.To, err = c.addQuota(dir, request.Limit); err != nil {
			return err
		}
	}
	c.edit(dir).Quota = job.To
	c.quietly()
	c.Put(meta.NumberKey(pendingPrefix, dir.ID), nil)
	return meta.PutJSON(c, recountKey, job)
}

func (c *change) addQuota(dir node, limit proto.Amount) (id uint64, err error) {
	around, err := quotasAround(c, dir.Quota)
	if err != nil {
		return 0, err
	}
	deepest := len(around)
	err = eachQuotaIn(c, dir, func(id uint64, _ quota) error {
		inner, err := quotasAround(c, id)
		deepest = max(deepest, len(inner))
		return err
	})
	if err != nil {
		return 0, err
	}
	if deepest >= proto.MaxQuotaDepth {
		return 0, errs.New(errs.Limit, "quotas nest at most %d deep", proto.MaxQuotaDepth)
	}
	if id, err = meta.Next(c, lastNodeKey); err != nil {
		return 0, err
	}
	return id, meta.PutJSON(c, quotaKey(id), quota{Dir: dir.ID, Parent: dir.Quota, MaxBytes: limit.Bytes, MaxFiles: limit.Files})
}

// eachQuotaIn visits the quotas of a directory and of those below it.
func eachQuotaIn(r meta.Reader, top node, visit func(id uint64, q quota) error) error {
	return r.Scan(quotaPrefix, "", func(key string, value []byte) (bool, error) {
		q, err := meta.DecodeJSON[quota](key, value)
		if err != nil || q.retired() {
			return true, err
		}
		if inside, err := within(r, q.Dir, top); !inside {
			return true, err
		}
		return true, visit(meta.KeyNumber(key), q)
	})
}

// quotas first settles the closed files, so that a tree at rest shows its exact use.
func (m *Manager) quotas(ctx context.Context, who *actor, request proto.QuotasRequest) ([]proto.Quota, error) {
	found, err := m.findQuotas(ctx, who, request)
	if err != nil || len(found) == 0 {
		return nil, err
	}
	share, cancel := context.WithTimeout(ctx, longCall)
	defer cancel()
	_ = m.emptyTrash(share) // what is missed here shows as use or as escrow
	_, _ = m.settleAll(share, func(e escrowed) bool {
		return !m.inUse(e) && slices.ContainsFunc(e.quotas, func(id uint64) bool { return found[id] != nil })
	})
	if found, err = m.findQuotas(ctx, who, request); err != nil {
		return nil, err
	}
	err = m.eachEscrowed(ctx, func(e escrowed) {
		for _, id := range e.quotas {
			if q := found[id]; q != nil {
				lent := min(e.charge.Bytes-e.charge.Settled, q.Used.Bytes)
				if q.Escrow, q.Used.Bytes = q.Escrow+lent, q.Used.Bytes-lent; e.charge.Unmeasured {
					q.Unmeasured++
				}
			}
		}
	})
	var list []proto.Quota
	for _, q := range found {
		list = append(list, *q)
	}
	slices.SortFunc(list, func(a, b proto.Quota) int { return strings.Compare(a.Path, b.Path) })
	return list, err
}

func (m *Manager) findQuotas(ctx context.Context, who *actor, request proto.QuotasRequest) (found map[uint64]*proto.Quota, err error) {
	err = m.store.View(ctx, func(r meta.Reader) error {
		found = map[uint64]*proto.Quota{}
		add := func(id uint64, q quota) error {
			if len(found) == maxQuotasListed {
				return errs.New(errs.Limit, "there are more than %d quotas; name a directory further down", maxQuotasListed)
			}
			path, err := pathOf(r, q.Dir)
			found[id] = &proto.Quota{Path: path, Limit: proto.Amount{Bytes: q.MaxBytes, Files: q.MaxFiles}, Used: proto.Amount{Bytes: q.Bytes, Files: q.Files}}
			return err
		}
		n, err := resolve(r, who, request.Ref)
		if err != nil {
			return err
		}
		if request.Below {
			if !who.super {
				return errs.New(errs.NotPermitted, "operation not permitted: only an operator lists quotas; name a path to see those that apply to it")
			}
			return eachQuotaIn(r, n, add)
		}
		ids, err := quotasAround(r, n.Quota)
		for _, id := range ids {
			q, err := getQuota(r, id)
			if err == nil && !q.retired() {
				err = add(id, q)
			}
			if err != nil {
				return err
			}
		}
		return err
	})
	return found, err
}
