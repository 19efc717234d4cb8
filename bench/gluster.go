package bench

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// glusterScript runs as the first process of new network, mount, process and
// host-name spaces. GlusterFS listens on every address and keeps its state in
// fixed places, so it gets a network that leads nowhere and directories of its
// own. When standard input closes the script ends, and the kernel ends the rest.
//
// Its arguments are the scratch directory, the number of bricks, and the
// volume's type.
const glusterScript = `
set -e
dir=$1 bricks=$2
shift 2
cd "$dir"
mkdir lib log mnt
mount --make-rprivate /
mount -t proc proc /proc
mount -t tmpfs tmpfs /run
mount --bind lib /var/lib/glusterd
mount --bind log /var/log/glusterfs
# It refuses names of 127.0.0.1, so the loopback device gets another address.
printf '127.0.0.1 localhost\n192.0.2.1 peer\n' > hosts
mount --bind hosts /etc/hosts
hostname peer
ip link set lo up
ip address add 192.0.2.1/32 dev lo
glusterd
for n in $(seq "$bricks"); do set -- "$@" "peer:$dir/brick$n"; done
gluster --mode=script volume create v "$@" force >&2
gluster --mode=script volume start v >&2
glusterfs --volfile-server=peer --volfile-id=v "$dir/mnt"
until touch mnt/ready && [ "$(gluster volume heal v info 2>&1 | grep -c 'not connected')" = 0 ]; do sleep 0.2; done
echo ready
read -r _ || true
`

const glusterStartTimeout = 2 * time.Minute

// gluster starts a GlusterFS volume for the rest of the experiment, and returns
// the path of its FUSE mount. The words of volumeType go to `volume create`. If
// this machine cannot run it, the report says so and the path is empty.
func (l *lab) gluster(ctx context.Context, bricks int, volumeType ...string) (mount string, err error) {
	if _, found := l.peer("glusterd", "Debian package glusterfs-server"); !found {
		return "", nil
	}
	if _, found := l.peer("ip", "Debian package iproute2; GlusterFS needs it here"); !found {
		return "", nil
	}
	if os.Geteuid() != 0 {
		l.note("GlusterFS was left out: it runs only as root")
		return "", nil
	}
	dir, err := os.MkdirTemp(l.scratch, "gluster-")
	if err != nil {
		return "", err
	}
	var complaints bytes.Buffer
	holder := exec.Command("sh", append([]string{"-c", glusterScript, "sh", dir, strconv.Itoa(bricks)}, volumeType...)...)
	holder.Stderr = &complaints
	holder.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS | syscall.CLONE_NEWPID | syscall.CLONE_NEWUTS,
	}
	lifeline, err := holder.StdinPipe()
	if err != nil {
		return "", err
	}
	output, err := holder.StdoutPipe()
	if err != nil {
		return "", err
	}
	if err := holder.Start(); errors.Is(err, syscall.EPERM) {
		l.note("GlusterFS was left out: this process may not make the namespaces that confine it")
		return "", nil
	} else if err != nil {
		return "", fmt.Errorf("starting GlusterFS: %w", err)
	}

	starting, cancel := context.WithTimeout(ctx, glusterStartTimeout)
	defer cancel()
	keep := context.AfterFunc(starting, func() { _ = holder.Process.Kill() }) // the read below then ends
	line, _ := bufio.NewReader(output).ReadString('\n')
	if !keep() || line != "ready\n" {
		_ = holder.Process.Kill() // it has usually ended already
		ended := holder.Wait()
		return "", fmt.Errorf("starting GlusterFS: %w: %s", ended, strings.TrimSpace(complaints.String()))
	}
	l.cleanup(func() error { return errors.Join(lifeline.Close(), holder.Wait()) })
	return fmt.Sprintf("/proc/%d/root%s/mnt", holder.Process.Pid, dir), nil
}
