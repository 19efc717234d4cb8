// Package cluster starts and stops the daemons of a cluster.
//
// [Up] and [Down] run a local cluster in the background: a manager and some
// drives, each a process of the nasd command, with their data and logs in the
// cluster's directory. [ServeManager] and [ServeDrive] run one daemon in the
// calling process, which is how a cluster spreads over several machines. A drive
// joins with a one-time invitation from [Invite].
//
// Managers that keep the metadata in [Etcd] take over from one another. [Backup]
// and [Restore] copy the metadata, and move it between stores.
//
// Wherever a cluster's directory is asked for, the empty string stands for
// $NASD_CLUSTER, or else nasd under $XDG_STATE_HOME.
package cluster
