package manager

import (
	"context"
	"io/fs"

	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/internal/meta"
	"github.com/nasd/nasd/internal/pki"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// actor is who a call is judged as.
type actor struct {
	proto.Caller        // owns what the call makes
	holder       string // the name in the certificate
	session      string

	super bool // passes every check
	// operator credentials are trusted to have come by a node's number through a
	// path, and to use a capability only as the Caller may. A user's are not.
	operator bool

	witness *witness // while a caching client's call is being answered
}

// itself is the actor of the manager's own changes.
var itself = &actor{super: true, operator: true}

func (m *Manager) actorOf(holder pki.Identity, header proto.Header) (*actor, error) {
	who := &actor{Caller: header.Caller, holder: holder.Name, session: meta.NumberKey(holder.Name+"/", header.Session)}
	switch {
	case len(who.Groups) > proto.MaxGroups:
		return nil, errs.New(errs.Limit, "a caller may be in %d groups", proto.MaxGroups)
	case holder.Role == pki.Admin:
		who.operator, who.super = true, !header.Asserted || who.UID == 0
		return who, nil
	case header.Asserted:
		return nil, errs.New(errs.NotPermitted, "only an operator's credentials can act for others")
	}
	u, err := m.users.admit(holder.Name)
	who.Caller = proto.Caller{UID: u.UID, GID: u.GID, Groups: u.Groups}
	return who, err
}

func (m *Manager) whoami(_ context.Context, who *actor, _ struct{}) (proto.Identity, error) {
	return proto.Identity{Caller: who.Caller, Name: userName(who.holder), Operator: who.operator}, nil
}

// owns reports whether the actor may do what only a node's owner may.
func (a *actor) owns(n node) bool { return a.super || a.UID == n.UID }

// may reports whether a node's mode gives the actor all of the access.
func (a *actor) may(n node, access proto.Access) bool {
	caller := a.Caller
	if a.super {
		caller = proto.Caller{}
	}
	return access&^caller.Allowed(n.Mode, n.UID, n.GID) == 0
}

// keeps is may for a file that is open already. Its owner is not held to the
// mode, which they could change: so a file made read-only can still be written.
func (a *actor) keeps(n node, access proto.Access) bool { return a.owns(n) || a.may(n, access) }

func (a *actor) check(n node, access proto.Access) error {
	if n.Snapshot != 0 && access&proto.Write != 0 && a != itself {
		return errReadOnly
	}
	if !a.may(n, access) {
		return errs.Permission
	}
	return nil
}

// mayCreate returns an error unless the actor can add a name to the directory.
func (a *actor) mayCreate(dir node) error { return a.check(dir, proto.Write|proto.Exec) }

// mayDelete returns an error unless the actor can take a node's name out of the directory.
func (a *actor) mayDelete(dir, n node) error {
	if err := a.mayCreate(dir); err != nil {
		return err
	}
	if dir.Mode&fs.ModeSticky != 0 && !a.owns(dir) && !a.owns(n) {
		return errs.New(errs.NotPermitted, "operation not permitted: the directory is sticky, and the file is another's")
	}
	return nil
}

// inGroup reports whether the actor may give a node of that group the setgid bit.
func (a *actor) inGroup(gid uint32) bool { return a.super || a.InGroup(gid) }
