package fuse

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"

	kernel "github.com/hanwen/go-fuse/v2/fuse"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/pfs/internal/core"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// users relates the machine's users to the cluster's. With the operator's
// credentials they are the same. With a user's, every call is that user's, whose
// numbers change places with those of the process that mounted.
type users struct {
	operator, many bool
	local, cluster proto.Caller
}

func newUsers(identity proto.Identity, allowOther bool) (users, error) {
	if allowOther && !identity.Operator {
		return users{}, errs.New(errs.Permission, "letting other users in needs the operator's credentials, and these are %s's", identity.Name)
	}
	local := proto.Caller{UID: uint32(os.Getuid()), GID: uint32(os.Getgid())}
	groups, err := os.Getgroups()
	for _, group := range groups[:min(len(groups), proto.MaxGroups)] {
		local.Groups = append(local.Groups, uint32(group))
	}
	if identity.Operator {
		identity.Caller = local
	}
	return users{identity.Operator, allowOther, local, identity.Caller}, err
}

// uid and gid translate, in either direction.
func (u users) uid(id uint32) uint32 { return swap(id, u.local.UID, u.cluster.UID) }
func (u users) gid(id uint32) uint32 { return swap(id, u.local.GID, u.cluster.GID) }

func swap(id, a, b uint32) uint32 {
	switch id {
	case a:
		return b
	case b:
		return a
	}
	return id
}

// as returns a context whose calls are judged as the requesting process's.
func (u users) as(ctx context.Context, process kernel.Caller) context.Context {
	if !u.operator {
		return ctx
	}
	caller := proto.Caller{UID: process.Uid, GID: process.Gid}
	switch {
	case !u.many:
		caller.Groups = u.local.Groups
	case process.Uid != 0:
		for group := range strings.FieldsSeq(processField(process.Pid, "Groups")) {
			if id, err := strconv.ParseUint(group, 10, 32); err == nil && len(caller.Groups) < proto.MaxGroups {
				caller.Groups = append(caller.Groups, uint32(id))
			}
		}
	}
	return core.WithCaller(ctx, caller)
}

// processField returns a line of a thread's status, or nothing if it is gone.
func processField(pid uint32, name string) string {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "\n"+name+":")
	value, _, _ := strings.Cut(rest, "\n")
	return strings.TrimSpace(value)
}
