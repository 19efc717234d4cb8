package server

import (
	"context"

	"github.com/nasd/nasd/internal/capability"
	"github.com/nasd/nasd/internal/wire"
)

// request is one kind of request. Before serve runs, the capability's expiry
// and protection have been checked, and its rights and level against this
// entry. A handler checks byte ranges with listIn or covers, and reaches its
// object through Server.view or Server.update, which check for revocation.
type request struct {
	serve  func(*Server, context.Context, *wire.Request) error
	rights capability.Rights // all are needed
	level  capability.Level  // the least key that must have signed
}

// requests is the whole interface of a drive.
var requests = [...]request{
	wire.OpRead:    {serve: (*Server).read, rights: capability.Read},
	wire.OpWrite:   {serve: (*Server).write, rights: capability.Write},
	wire.OpGetAttr: {serve: (*Server).getAttr},
	wire.OpSetAttr: {serve: (*Server).setAttr},
	wire.OpSync:    {serve: (*Server).sync},
	wire.OpStripe:  {serve: (*Server).stripe},
	wire.OpExtents: {serve: (*Server).extents, rights: capability.Read},
	wire.OpAdvise:  {serve: (*Server).advise, rights: capability.Read},
	wire.OpRun:     {serve: (*Server).run, rights: capability.Read | capability.Run},

	wire.OpRemove: {serve: (*Server).remove, level: capability.PartitionKey},
	wire.OpClone:  {serve: (*Server).clone, level: capability.PartitionKey},
	wire.OpRevoke: {serve: (*Server).revoke, level: capability.PartitionKey},
	wire.OpSetKey: {serve: (*Server).setKey, level: capability.PartitionKey},

	wire.OpSetPartition:    {serve: (*Server).setPartition, level: capability.DriveKey},
	wire.OpRemovePartition: {serve: (*Server).removePartition, level: capability.DriveKey},
}
