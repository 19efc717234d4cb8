package etcdstore

import (
	"context"
	"strconv"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/nasd/nasd/internal/wait"
)

const (
	rollLeaseSeconds = 10
	rollPeriod       = 500 * time.Millisecond
	maxRoll          = 32
)

// Manager is a process that leads or stands by.
type Manager struct {
	Addr string
	PID  int
}

// Enrol lists self among the running managers until ctx ends, and calls heard
// with all of them, in order of address, twice a second. The list is only for
// finding them: it has no part in who leads.
func (e *Etcd) Enrol(ctx context.Context, self Manager, heard func([]Manager)) {
	var lease clientv3.LeaseID
	for {
		lease = e.answerRoll(ctx, self, lease)
		if roll, err := e.roll(ctx); err == nil {
			heard(roll)
		}
		if wait.For(ctx, rollPeriod) != nil {
			break
		}
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), rollPeriod)
	defer cancel()
	_, _ = e.client.Revoke(ctx, lease) // or else it expires
}

// answerRoll returns the lease that self is listed under, or none.
func (e *Etcd) answerRoll(ctx context.Context, self Manager, lease clientv3.LeaseID) clientv3.LeaseID {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	if lease != clientv3.NoLease {
		if _, err := e.client.KeepAliveOnce(ctx, lease); err == nil || ctx.Err() != nil {
			return lease
		}
	}
	granted, err := e.client.Grant(ctx, rollLeaseSeconds)
	if err == nil {
		_, err = e.client.Put(ctx, e.prefix+"managers/"+self.Addr, strconv.Itoa(self.PID), clientv3.WithLease(granted.ID))
	}
	if err != nil {
		return clientv3.NoLease
	}
	return granted.ID
}

func (e *Etcd) roll(ctx context.Context) (roll []Manager, err error) {
	prefix := e.prefix + "managers/"
	reply, err := e.get(ctx, prefix, clientv3.WithPrefix(), clientv3.WithLimit(maxRoll))
	if err != nil {
		return nil, err
	}
	for _, kv := range reply.Kvs {
		pid, _ := strconv.Atoi(string(kv.Value)) // it is only shown
		roll = append(roll, Manager{strings.TrimPrefix(string(kv.Key), prefix), pid})
	}
	return roll, nil
}
