// Package jobs runs one function as a group of ranks, which exchange messages
// and share out the reading of a file.
//
// [Run] starts the ranks. Under mpirun or srun each process is one rank, and
// messages travel by the system's MPI. Otherwise the ranks are goroutines, so
// the same program runs, and is tested, with no MPI installed.
//
// A rank talks to the others through its [Comm]. Send and Receive involve two
// ranks. The other operations are collective: every rank of the Comm makes the
// same calls in the same order.
//
// A job succeeds or fails as a whole. When one rank returns an error, every
// rank's context is canceled and every waiting call returns. A call that waits
// for a rank that has already returned fails too, and does not hang.
//
// [Scan] deals a file's chunks to the ranks, and hands each consumer whole
// records while readers fetch ahead.
package jobs
