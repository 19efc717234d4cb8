package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nasd/nasd/internal/nfs3"
	"github.com/nasd/nasd/internal/wait"
)

// ganeshaScript runs in new network and mount spaces, since nfs-ganesha and the
// rpcbind that it insists on listen on every address and keep state in fixed
// places. It prints the server's process number, and ends both when standard
// input closes. Its argument is the scratch directory.
const ganeshaScript = `
set -e
cd "$1"
mount --make-rprivate /
mount -t tmpfs tmpfs /run
mkdir /run/rpcbind /run/export
mount --bind export /run/export
ip link set lo up
rpcbind -f >&2 &
helper=$!
trap 'kill -9 $helper $server; wait' EXIT
until [ -S /run/rpcbind.sock ]; do kill -0 $helper; sleep 0.01; done
ganesha.nfsd -F -f ganesha.conf -L ganesha.log -p /run/ganesha.pid >&2 &
server=$!
echo $server
read -r _ || true
`

const ganeshaConfig = `
NFS_CORE_PARAM { Protocols = 3; NFS_Port = 2049; MNT_Port = 20048; Enable_NLM = false; Enable_RQUOTA = false; Enable_UDP = false; }
NFSv4 { Graceless = true; RecoveryRoot = /run/recovery; }
NFS_KRB5 { Active_krb5 = false; }
EXPORT {
	Export_Id = 1; Path = /run/export; Pseudo = /export; Protocols = 3; Transports = TCP;
	Access_Type = RW; Squash = No_Root_Squash; SecType = sys;
	FSAL { Name = VFS; }
}
`

const ganeshaStartTimeout = time.Minute

// ganeshaServer is an nfs-ganesha on the loopback of a network namespace.
type ganeshaServer struct {
	export string // the directory that it serves, for putting files there
	pid    int
}

// ganesha starts an NFSv3 server for the rest of the experiment. If this machine
// cannot run it, the report says so and the server is nil.
func (l *lab) ganesha(ctx context.Context) (*ganeshaServer, error) {
	for _, need := range [][2]string{{"ganesha.nfsd", "nfs-ganesha-vfs"}, {"rpcbind", "rpcbind"}, {"ip", "iproute2"}} {
		if _, found := l.peer(need[0], "Debian package "+need[1]+"; nfs-ganesha needs it here"); !found {
			return nil, nil
		}
	}
	dir, err := os.MkdirTemp(l.scratch, "ganesha-")
	if err != nil {
		return nil, err
	}
	g := &ganeshaServer{export: filepath.Join(dir, "export")}
	if err := errors.Join(os.Mkdir(g.export, 0o755), os.WriteFile(filepath.Join(dir, "ganesha.conf"), []byte(ganeshaConfig), 0o600)); err != nil {
		return nil, err
	}
	var complaints bytes.Buffer
	holder := exec.Command("sh", "-c", ganeshaScript, "sh", dir)
	holder.Stderr = &complaints
	holder.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS, Setpgid: true}
	lifeline, err := holder.StdinPipe()
	if err != nil {
		return nil, err
	}
	output, err := holder.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := holder.Start(); errors.Is(err, syscall.EPERM) {
		l.note("nfs-ganesha was left out: making the namespaces that confine it needs root")
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("starting nfs-ganesha: %w", err)
	}
	stop := func() error { return errors.Join(lifeline.Close(), holder.Wait()) }

	starting, cancel := context.WithTimeout(ctx, ganeshaStartTimeout)
	defer cancel()
	keep := context.AfterFunc(starting, func() { _ = syscall.Kill(-holder.Process.Pid, syscall.SIGKILL) }) // the read below then ends
	defer keep()
	if _, err = fmt.Fscanln(output, &g.pid); err == nil {
		err = g.await(starting)
	}
	if err != nil {
		_ = stop() // its last words tell more than its status
		log, _ := os.ReadFile(filepath.Join(dir, "ganesha.log"))
		return nil, fmt.Errorf("starting nfs-ganesha: %w: %s %s", err, strings.TrimSpace(complaints.String()), log[max(0, len(log)-500):])
	}
	l.cleanup(stop)
	return g, nil
}

func (g *ganeshaServer) await(ctx context.Context) error {
	for {
		client, _, err := g.mount(ctx)
		if err == nil {
			return client.Close()
		}
		if errors.Is(err, os.ErrNotExist) || wait.For(ctx, 20*time.Millisecond) != nil {
			return err
		}
	}
}

// inside runs work on a thread in the server's network namespace. The sockets
// that it makes and the programs that it starts belong to that namespace.
func (g *ganeshaServer) inside(work func() error) error {
	namespace, err := os.Open(fmt.Sprintf("/proc/%d/ns/net", g.pid))
	if err != nil {
		return err
	}
	defer namespace.Close()
	done := make(chan error)
	go func() {
		runtime.LockOSThread() // for good, so the thread ends with the goroutine
		if err := unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET); err != nil {
			done <- fmt.Errorf("entering nfs-ganesha's namespace: %w", err)
			return
		}
		done <- work()
	}()
	return <-done
}

// mount returns a client on a new connection to port 2049, and the export's handle.
func (g *ganeshaServer) mount(ctx context.Context) (client *nfs3.Client, root nfs3.Handle, err error) {
	err = g.inside(func() error {
		client, root, err = mountNFS(ctx, "127.0.0.1:20048", "127.0.0.1:2049", "/run/export")
		return err
	})
	return client, root, err
}

// mountNFS connects to an NFS server as this process's user.
func mountNFS(ctx context.Context, mountAddr, nfsAddr, path string) (*nfs3.Client, nfs3.Handle, error) {
	dial := func(addr string) (*nfs3.Client, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		if err != nil {
			return nil, err
		}
		return nfs3.NewClient(conn, &nfs3.User{UID: uint32(os.Getuid()), GID: uint32(os.Getgid())}), nil
	}
	mounter, err := dial(mountAddr)
	if err != nil {
		return nil, "", err
	}
	defer mounter.Close()
	root, err := mounter.Mount(ctx, path)
	if err != nil {
		return nil, "", fmt.Errorf("mounting %s: %w", path, err)
	}
	client, err := dial(nfsAddr)
	return client, root, err
}
