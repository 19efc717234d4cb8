// Package etcdstore is a [meta.Store] in etcd, for managers that take over from
// one another. etcd supplies the consensus.
//
// One manager leads, and only it changes the store. It keeps all of the store
// in memory, so transactions never wait for the network while they run, and so
// does each standby, which follows etcd's events. The keys, under one prefix:
//
//	PREFIX/leader          the leader's record: who, its lease, and a count
//	PREFIX/data/KEY        the store
//	PREFIX/authority       the cluster's certificate authority
//	PREFIX/managers/ADDR   a manager that is running, under an etcd lease
//
// Three rules keep it safe:
//
//  1. Whatever the leader sends to etcd, changes or a bare heartbeat, is one
//     transaction that replaces its record with the next, if the record is still
//     its own. So a deposed leader changes nothing, a repeat takes effect once,
//     and the record tells whether an unanswered attempt did.
//  2. A standby replaces the record only if it has itself seen it stand for a
//     whole lease, or the leader has resigned.
//  3. The leader answers only within five sixths of a lease of sending a
//     transaction that succeeded. So it has fallen silent before a successor
//     begins, however long it was paused. Clocks need not agree, only run at
//     nearly one rate.
package etcdstore
