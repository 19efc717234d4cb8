// Package manager is the file manager: it keeps the tree of names, decides who
// may use them, and hands out access to the objects behind them. No file data
// passes through it.
//
// It shares a process and a metadata store with the storage manager, so a name
// and its object come and go in one transaction. Its keys, with numbers as
// eight big-endian bytes:
//
//	f/format                   "nasd file manager 1"
//	f/last                     the last node number given out; the root is 0
//	f/n/ node                  the node: type, owner, mode, times, links, object
//	f/x/ node                  its extended attributes, if it has any
//	f/e/ directory name        an entry: the node it names, and that node's type
//	f/b/ node directory name   the same entry backwards, to find a node's path
//	f/o/ object                the node that owns an object
//	f/u/ node                  marks a file that has no name, and lives while it is held
//	f/s/ session               a client that holds files, and that a new manager waits for
//	f/user/ name               a user: uid, groups, and the certificate that counts
//	f/lent                     marks that others than owners have been given capabilities
//	f/l/                       clients that use locks: see package locks
//	f/c/ session               a client that caches, and that a new manager waits for
//	f/w/ node writer           a right to write a file, while it is out
//	f/uptime                   how long managers have run, by which those rights expire
//	f/q/                       quotas and escrow: see books.go
//	f/t/ directory             marks a snapshot that is being built or removed
//	f/restored                 marks a store that has not served since a restore
//	f/period                   the number of the present period of receipts
//	f/r/ period call           a receipt: the outcome of a call that may be repeated
//
// Values are JSON, so records can gain fields. No transaction grows with the
// size of a directory or a tree.
//
// Every change to the tree passes through Manager.transact, and every
// capability through Manager.grant.
package manager
