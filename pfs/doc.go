// Package pfs is the client of nasd's parallel file system.
//
// The file manager keeps names, and drives keep data. Opening a file asks the
// manager once, for the file's layout and one capability a drive. From then on
// a [File] talks to the drives alone, and goes back to the manager only when
// its capabilities run out. Package sio adds strided, asynchronous and
// collective I/O on top.
//
// # Paths
//
// Paths are separated by slashes and start at the cluster's root, with or
// without a leading slash. They are cleaned as by path.Clean. A name is up to
// 255 bytes, any but slash and NUL, and a path up to 4096.
//
// # Consistency
//
// Nothing is cached. A write that has returned is seen by every client, and
// after [File.Sync] or [File.Close] it survives power loss. A change of names is
// atomic, and durable when it returns. While the manager restarts, calls that
// need it pause, for a minute at most, and are then applied exactly once.
//
// A file that is removed or replaced is gone also for those who have it open.
// Owners and mode bits are recorded and not enforced: whoever has the cluster's
// credentials may use every file.
//
// # Errors
//
// Errors are of type *fs.PathError or *os.LinkError. Test them with errors.Is,
// against fs.ErrNotExist, fs.ErrExist, fs.ErrInvalid, fs.ErrClosed, the errors
// of package context, or an errno such as syscall.ENOSPC or syscall.ENOTEMPTY.
package pfs
