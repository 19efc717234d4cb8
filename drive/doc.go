// Package drive is the client of a network-attached secure drive, and defines
// the [Object] interface that drives and Cheops both offer.
//
// A drive holds partitions, and a partition holds numbered objects. The drive
// knows nothing of names or users. A manager that shares keys with it decides
// who may do what, and hands out each decision as a [Capability]. With one, a
// [Client] opens a [Handle] and moves data without the manager. The manager's
// own requests go through an [Admin].
//
// An object comes into being at its first change, and until then reads as
// empty. A change is visible when it returns, and durable after Sync.
//
// A call that fails because its context ended or its drive could not be reached
// may still take effect, but not after a later change through the same Client.
package drive
