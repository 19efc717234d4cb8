package bench

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/nasd/nasd/jobs/cluster"
	"github.com/nasd/nasd/pfs"
)

// A loneDrive is the only drive of a cluster. It is a child of this process, so
// that an experiment can kill it and look into its directory.
type loneDrive struct {
	lab          *lab
	cluster, dir string
	flags        []string
	network      namespace
	variables    []string // added to its environment
	process      *exec.Cmd
}

func (l *lab) loneDrive(ctx context.Context) (*loneDrive, error) {
	d := &loneDrive{lab: l, cluster: l.path("manager"), dir: l.path("drive")}
	l.cleanup(func() error { return cluster.Down(context.WithoutCancel(ctx), d.cluster) })
	if err := cluster.Up(ctx, d.cluster, cluster.Options{Binary: l.Binary, Drives: -1}); err != nil {
		return nil, err
	}
	invitation, err := cluster.Invite(ctx, d.cluster)
	if err != nil {
		return nil, err
	}
	l.cleanup(func() error { d.kill(); return nil })
	return d, d.start(ctx, invitation)
}

// loneDriveAndClient also connects a client, for the rest of the experiment.
func (l *lab) loneDriveAndClient(ctx context.Context) (*loneDrive, *pfs.Client, error) {
	d, err := l.loneDrive(ctx)
	if err != nil {
		return nil, nil, err
	}
	client, err := pfs.Connect(ctx, d.cluster)
	if err == nil {
		l.cleanup(client.Close)
	}
	return d, client, err
}

// start returns once the drive says that it serves. Only the first start takes an
// invitation.
func (d *loneDrive) start(ctx context.Context, invitation []byte) error {
	cmd := exec.CommandContext(ctx, d.lab.Binary, append([]string{"serve", "drive", "--dir", d.dir}, d.flags...)...)
	if invitation != nil {
		cmd.Args, cmd.Stdin = append(cmd.Args, "--join", "-"), bytes.NewReader(invitation)
	}
	var complaint bytes.Buffer
	cmd.Env, cmd.Stderr = append(os.Environ(), d.variables...), &complaint
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := d.network.inside(cmd.Start); err != nil {
		return err
	}
	d.process = cmd
	deadline, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	defer context.AfterFunc(deadline, func() { _ = cmd.Process.Kill() })()
	if _, err := bufio.NewReader(stdout).ReadString('\n'); err != nil {
		d.kill()
		return errors.Join(ctx.Err(), fmt.Errorf("the drive did not start: %s", bytes.TrimSpace(complaint.Bytes())))
	}
	return nil
}

// awaitRest waits until the drive's cleaner has done, so that it slows no peer.
func (d *loneDrive) awaitRest(ctx context.Context) error {
	const mostLooks, resting = 20, 20 * time.Millisecond
	interval := time.Duration(d.lab.sized(1200, 1)) * time.Millisecond // longer than the cleaner takes to start
	before, err := processCPU(d.process.Process.Pid)
	for look := 0; look < mostLooks && err == nil && ctx.Err() == nil; look++ {
		time.Sleep(interval)
		var now time.Duration
		if now, err = processCPU(d.process.Process.Pid); now-before < resting {
			break
		}
		before = now
	}
	return errors.Join(err, ctx.Err())
}

func (d *loneDrive) kill() {
	if d.process != nil {
		_ = d.process.Process.Signal(os.Kill)
		_ = d.process.Wait()
		d.process = nil
	}
}
