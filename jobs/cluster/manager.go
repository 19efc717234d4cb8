package cluster

import (
	"cmp"
	"context"
	"errors"
	"os"

	"github.com/nasd/nasd/cheops"
	storagemanager "github.com/nasd/nasd/cheops/manager"
	"github.com/nasd/nasd/internal/clusterdir"
	"github.com/nasd/nasd/internal/meta/pebblestore"
	"github.com/nasd/nasd/internal/pki"
	"github.com/nasd/nasd/internal/rpc"
	filemanager "github.com/nasd/nasd/pfs/manager"
)

// ManagerConfig describes the daemon that holds the file manager and the
// storage manager. Settings left empty keep their last values.
type ManagerConfig struct {
	Dir       string // the cluster's directory; a new cluster is made if it has none
	Listen    string // HOST or HOST:PORT; loopback and a free port by default
	Advertise string // the host by which others reach it; by default that of Listen, or the host name
	Layout    string // the cluster's default layout

	// Ready, if not nil, is called once the manager serves.
	Ready func(address string)
}

// ServeManager runs the manager until ctx ends.
func ServeManager(ctx context.Context, config ManagerConfig) (err error) {
	layout, err := parseOptionalLayout(config.Layout)
	if err != nil {
		return err
	}
	dir, err := clusterdir.Find(config.Dir)
	if err != nil {
		return err
	}
	if err := dir.CheckUsable(); err != nil {
		return err
	}
	if err := os.MkdirAll(dir.Path("manager"), 0o700); err != nil {
		return err
	}
	ctx, release, err := claim(ctx, dir.Path("manager"))
	if err != nil {
		return err
	}
	defer release()
	if err := dir.Create(); err != nil {
		return err
	}
	calls, err := newRPCServer(dir)
	if err != nil {
		return err
	}
	if err := dir.CheckMetadata(); err != nil {
		return err
	}
	store, err := pebblestore.Open(dir.MetadataPath())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	storage, err := storagemanager.Open(ctx, storagemanager.Config{Store: store, Layout: layout})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, storage.Close()) }()
	files, err := filemanager.Open(ctx, filemanager.Config{Store: store, Storage: storage})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, files.Close()) }()
	storage.Register(calls)
	files.Register(calls)
	return config.serve(ctx, dir, calls)
}

func parseOptionalLayout(text string) (layout cheops.Layout, err error) {
	if text == "" {
		return layout, nil
	}
	return cheops.ParseLayout(text)
}

func newRPCServer(dir clusterdir.Dir) (*rpc.Server, error) {
	authority, err := dir.Authority()
	if err != nil {
		return nil, err
	}
	credentials, err := authority.Issue(pki.Identity{Name: "manager", Role: pki.Manager})
	if err != nil {
		return nil, err
	}
	return rpc.NewServer(credentials), nil
}

// serve listens, tells clients where, and answers their calls.
func (c ManagerConfig) serve(ctx context.Context, dir clusterdir.Dir, calls *rpc.Server) error {
	settings, err := dir.Settings()
	if err != nil {
		return err
	}
	settings.Listen, settings.Advertise = cmp.Or(c.Listen, settings.Listen), cmp.Or(c.Advertise, settings.Advertise)
	listener, address, err := endpoint{settings.Listen, settings.Advertise}.open(settings.Manager)
	if err != nil {
		return err
	}
	defer listener.Close()
	settings.Manager, settings.Stopped = address, false
	if err := dir.SaveSettings(settings); err != nil {
		return err
	}
	if c.Ready != nil {
		c.Ready(address)
	}
	return errors.Join(calls.Serve(ctx, listener), stopReason(ctx))
}
