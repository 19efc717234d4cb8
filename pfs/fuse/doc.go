// Package fuse mounts a cluster, so that any program can use its files.
//
// # What the kernel may keep
//
// Names: nothing. Withdrawing a name from the kernel needs its directory's lock,
// which a call that waits for another client may hold, so two mounts could wait
// for each other. Every step of a path comes here, and is answered from the
// client's own cache.
//
// Attributes: for the rest of the lease, and until the manager breaks its callback.
//
// Data: a descriptor that is open only for reading uses the page cache, if nobody
// else may be writing. All others go straight to the drives, and use pages only
// for mmap.
//
// # Writes
//
// A write that has returned can be seen by every client. Only while the manager
// promises that no other client can get at a file, which is from its creation
// here until somebody else asks for it, are writes gathered and sent behind.
package fuse
