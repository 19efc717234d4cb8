package lab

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

// A ChildDrive is a drive whose process is a child of this one, so
// that an experiment can kill it and look into its directory.
type ChildDrive struct {
	lab          *Lab
	Cluster, Dir string
	flags        []string
	network      Namespace
	variables    []string // added to its environment
	Process      *exec.Cmd
}

// LoneDrive starts a cluster of one drive, for the rest of the experiment.
func (l *Lab) LoneDrive(ctx context.Context) (*ChildDrive, error) {
	d := &ChildDrive{lab: l, Cluster: l.Path("manager"), Dir: l.Path("drive")}
	l.Cleanup(func() error { return cluster.Down(context.WithoutCancel(ctx), d.Cluster) })
	if err := cluster.Up(ctx, d.Cluster, cluster.Options{Binary: l.Binary, Drives: -1}); err != nil {
		return nil, err
	}
	invitation, err := cluster.Invite(ctx, d.Cluster)
	if err != nil {
		return nil, err
	}
	l.Cleanup(func() error { d.Kill(); return nil })
	return d, d.Start(ctx, invitation)
}

// LoneDriveAndClient also connects a client, for the rest of the experiment.
func (l *Lab) LoneDriveAndClient(ctx context.Context) (*ChildDrive, *pfs.Client, error) {
	d, err := l.LoneDrive(ctx)
	if err != nil {
		return nil, nil, err
	}
	client, err := l.Client(ctx, d.Cluster)
	return d, client, err
}

// Start returns once the drive says that it serves. Only the first start takes an
// invitation.
func (d *ChildDrive) Start(ctx context.Context, invitation []byte) error {
	cmd := exec.CommandContext(ctx, d.lab.Binary, append([]string{"serve", "drive", "--dir", d.Dir}, d.flags...)...)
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
	if err := d.network.Inside(cmd.Start); err != nil {
		return err
	}
	d.Process = cmd
	deadline, cancel := context.WithTimeout(ctx, CommandTimeout)
	defer cancel()
	defer context.AfterFunc(deadline, func() { _ = cmd.Process.Kill() })()
	if _, err := bufio.NewReader(stdout).ReadString('\n'); err != nil {
		d.Kill()
		return errors.Join(ctx.Err(), fmt.Errorf("the drive did not start: %s", bytes.TrimSpace(complaint.Bytes())))
	}
	return nil
}

// AwaitRest waits until the drive's cleaner has done, so that it slows no peer.
func (d *ChildDrive) AwaitRest(ctx context.Context) error {
	const mostLooks, resting = 20, 20 * time.Millisecond
	interval := time.Duration(d.lab.Sized(1200, 1)) * time.Millisecond // longer than the cleaner takes to start
	before, err := processCPU(d.Process.Process.Pid)
	for look := 0; look < mostLooks && err == nil && ctx.Err() == nil; look++ {
		time.Sleep(interval)
		var now time.Duration
		if now, err = processCPU(d.Process.Process.Pid); now-before < resting {
			break
		}
		before = now
	}
	return errors.Join(err, ctx.Err())
}

// Kill ends the drive as kill -9 does, if it runs.
func (d *ChildDrive) Kill() {
	if d.Process != nil {
		_ = d.Process.Process.Signal(os.Kill)
		_ = d.Process.Wait()
		d.Process = nil
	}
}
