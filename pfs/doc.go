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
// 255 bytes, any but slash and NUL, and a path up to 4096. Symbolic links are
// followed where package os would, and an absolute target starts at the cluster's root.
//
// # Consistency
//
// A write that has returned is seen by every client, and after [File.Sync] or
// [File.Close] it survives power loss. In the layout log:K+M, other clients see it
// only after one of those. A change of names is atomic, and durable when it
// returns. While the manager restarts, calls that need it pause, for a minute at
// most, and are then applied exactly once. Nothing is cached before
// [Client.StartCaching], which changes no answer.
//
// A file that is removed or replaced lives on for those who have it open, until
// they close it or have been silent for a minute.
//
// # Permissions
//
// The manager checks owners, groups and mode bits as POSIX does. A user is who
// their credentials say, and the operator's credentials are the superuser's.
// Unlike in POSIX, whoever loses a permission loses it on their open files too,
// unless they own them. There is no umask.
//
// # Errors
//
// Errors are of type *fs.PathError or *os.LinkError. Test them with errors.Is,
// against fs.ErrNotExist, fs.ErrExist, fs.ErrPermission, fs.ErrInvalid,
// fs.ErrClosed, the errors of package context, or an errno such as syscall.ENOSPC.
package pfs
