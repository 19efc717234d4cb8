// Package peers runs the other programs that nasd is measured beside. Servers are
// confined to namespaces of their own, and a peer that is absent is noted and left out.
package peers

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/nasd/nasd/bench/internal/lab"
)

// confinedPrelude starts the first process of new network, mount, process and
// host-name spaces. Other file systems listen on every address and keep their
// state in fixed places, so they get a network that leads nowhere and mounts of
// their own. They refuse 127.0.0.1, so the loopback device gets another
// address, named "peer". The first argument is the scratch directory.
const confinedPrelude = `
set -e
dir=$1
shift
cd "$dir"
mkdir mnt
mount --make-rprivate /
mount -t proc proc /proc
mount -t tmpfs tmpfs /run
printf '127.0.0.1 localhost\n192.0.2.1 peer\n' > hosts
mount --bind hosts /etc/hosts
hostname peer
ip link set lo up
ip address add 192.0.2.1/32 dev lo
`

// When standard input closes the script ends, and the kernel ends the rest.
const confinedEnding = `
echo ready
read -r _ || true
`

const confinedStartTimeout = 2 * time.Minute

// confinedMount runs a script that mounts a file system on mnt, keeps it for the
// rest of the experiment, and returns a path to it. If this machine cannot
// confine it, the report says so and the path is empty.
func confinedMount(ctx context.Context, l *lab.Lab, name, script string, args ...string) (mount string, err error) {
	if _, found := l.Peer("ip", "Debian package iproute2; "+name+" needs it here"); !found {
		return "", nil
	}
	if os.Geteuid() != 0 {
		l.Note("%s was left out: it runs only as root", name)
		return "", nil
	}
	dir, err := os.MkdirTemp(l.Scratch, "peer-")
	if err != nil {
		return "", err
	}
	var complaints bytes.Buffer
	holder := exec.Command("sh", append([]string{"-c", confinedPrelude + script + confinedEnding, "sh", dir}, args...)...)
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
		l.Note("%s was left out: this process may not make the namespaces that confine it", name)
		return "", nil
	} else if err != nil {
		return "", fmt.Errorf("starting %s: %w", name, err)
	}

	starting, cancel := context.WithTimeout(ctx, confinedStartTimeout)
	defer cancel()
	keep := context.AfterFunc(starting, func() { _ = holder.Process.Kill() }) // the read below then ends
	line, _ := bufio.NewReader(output).ReadString('\n')
	if !keep() || line != "ready\n" {
		_ = holder.Process.Kill() // it has usually ended already
		ended := holder.Wait()
		return "", fmt.Errorf("starting %s: %w: %s", name, ended, strings.TrimSpace(complaints.String()))
	}
	l.Cleanup(func() error { return errors.Join(lifeline.Close(), holder.Wait()) })
	return fmt.Sprintf("/proc/%d/root%s/mnt", holder.Process.Pid, dir), nil
}
