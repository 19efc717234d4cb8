package manager

import (
	"fmt"
	"math"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/internal/size"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// Every node below a directory that has a quota carries that quota's number, the
// innermost if there are several. So a tree without one costs a comparison with
// zero. These hold after every transaction:
//
//  1. A quota's use is the sum over the nodes that count in it, or in a quota
//     inside it. A directory counts in the quota around its own.
//  2. A file counts with its charge, which no capability for it reaches past,
//     unless the charge is marked as unmeasured.
//  3. A file for which capabilities to write may be out is listed as in escrow.
const (
	quotaPrefix   = "f/q/d/"  // quota: see quota
	chargePrefix  = "f/q/c/"  // node: see charge; none is zero
	escrowPrefix  = "f/q/e/"  // node: a mark
	recountKey    = "f/q/job" // see recount
	pendingPrefix = "f/q/w/"  // directory: the last name in it that the recount has seen
)

func quotaKey(id uint64) string  { return meta.NumberKey(quotaPrefix, id) }
func chargeKey(id uint64) string { return meta.NumberKey(chargePrefix, id) }
func escrowKey(id uint64) string { return meta.NumberKey(escrowPrefix, id) }

// quota is the record of a tree's limits and use.
type quota struct {
	Dir      uint64 `json:"dir"`
	Parent   uint64 `json:"parent,omitempty"` // the quota around it
	MaxBytes int64  `json:"max_bytes,omitempty"`
	MaxFiles int64  `json:"max_files,omitempty"`
	Bytes    int64  `json:"bytes"`
	Files    int64  `json:"files"`
}

// retired quotas limit nothing, and last until no node counts in them.
func (q quota) retired() bool { return q.MaxBytes == 0 && q.MaxFiles == 0 }

// charge is what a file counts for.
type charge struct {
	Bytes   int64 `json:"bytes"`
	Settled int64 `json:"settled"`      // its length when last measured
	At      int64 `json:"at,omitempty"` // when it was last put in escrow, in Unix nanoseconds
	// Unmeasured says that Bytes is a guess, and that capabilities with no limit may be out.
	Unmeasured bool `json:"unmeasured,omitempty"`
}

func getQuota(r meta.Reader, id uint64) (quota, error) {
	q, found, err := meta.GetJSON[quota](r, quotaKey(id))
	if err == nil && !found {
		err = errs.New(errs.Corrupt, "the record of quota %d is missing", id)
	}
	return q, err
}

// quotasAround returns a quota and those around it, the innermost first.
func quotasAround(r meta.Reader, id uint64) (ids []uint64, err error) {
	for id != 0 && err == nil {
		var q quota
		q, err = getQuota(r, id)
		ids, id = append(ids, id), q.Parent
	}
	return ids, err
}

// overQuota is the refusal of a change. Settling escrow may yet make room for it.
type overQuota struct {
	id   uint64
	what string
}

func (o overQuota) Error() string { return "quota exceeded: " + o.what }
func (o overQuota) Unwrap() error { return errs.Quota }

// books gathers what one transaction does to quotas, so that only its net effect
// is judged. Whatever lowers the use is allowed, however far over the limit it is.
type books struct {
	txn      meta.Txn
	accounts map[uint64]*account
}

type account struct {
	quota
	stored quota
	asked  proto.Amount // the part of the change that may be refused
}

func (b *books) open(id uint64) (*account, error) {
	if a := b.accounts[id]; a != nil {
		return a, nil
	}
	q, err := getQuota(b.txn, id)
	if err != nil {
		return nil, err
	}
	if b.accounts == nil {
		b.accounts = map[uint64]*account{}
	}
	b.accounts[id] = &account{quota: q, stored: q}
	return b.accounts[id], nil
}

// around calls visit with a quota and those around it.
func (b *books) around(id uint64, visit func(*account)) error {
	for id != 0 {
		a, err := b.open(id)
		if err != nil {
			return err
		}
		visit(a)
		id = a.Parent
	}
	return nil
}

// add changes the use of a quota and those around it. A fact is never refused.
func (b *books) add(id uint64, by proto.Amount, fact bool) error {
	return b.around(id, func(a *account) {
		a.Bytes, a.Files = a.Bytes+by.Bytes, a.Files+by.Files
		if !fact {
			a.asked.Bytes, a.asked.Files = a.asked.Bytes+by.Bytes, a.asked.Files+by.Files
		}
	})
}

func (b *books) move(from, to uint64, what proto.Amount, fact bool) error {
	if err := b.add(from, proto.Amount{Bytes: -what.Bytes, Files: -what.Files}, fact); err != nil {
		return err
	}
	return b.add(to, what, fact)
}

// maxUse stands in for no limit. It keeps sums of sparse files from overflowing.
const maxUse = math.MaxInt64 / 2

func (q quota) byteLimit() int64 {
	if q.MaxBytes == 0 {
		return maxUse
	}
	return min(q.MaxBytes, maxUse)
}

// room returns how many more bytes a quota and those around it allow.
func (b *books) room(id uint64) (room int64, err error) {
	room = maxUse
	err = b.around(id, func(a *account) { room = min(room, a.byteLimit()-a.Bytes) })
	return max(room, 0), err
}

// countedIn returns the quota that a node counts in.
func (b *books) countedIn(n node) (uint64, error) {
	if n.Quota == 0 || !n.Mode.IsDir() {
		return n.Quota, nil
	}
	a, err := b.open(n.Quota)
	if err != nil || a.Dir != n.ID {
		return n.Quota, err
	}
	return a.Parent, nil
}

// close judges and stores the changes.
func (b *books) close() error {
	for id, a := range b.accounts {
		var passed string
		switch {
		case a.asked.Bytes > 0 && a.Bytes > a.byteLimit():
			passed = size.Format(a.byteLimit())
		case a.asked.Files > 0 && a.MaxFiles > 0 && a.Files > a.MaxFiles:
			passed = fmt.Sprint(a.MaxFiles, " files")
		case a.retired() && a.Files == 0:
			b.txn.Delete(quotaKey(id))
		case a.quota != a.stored:
			if err := meta.PutJSON(b.txn, quotaKey(id), a.quota); err != nil {
				return err
			}
		}
		if passed != "" {
			return overQuota{id, "the tree may hold " + passed + "; see `nasd quota`, and remove something"}
		}
	}
	return nil
}
