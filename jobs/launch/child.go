package launch

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"
)

// child is a process in a session of its own, which a terminal's signals miss.
type child struct {
	cmd    *exec.Cmd
	exited chan struct{}
}

// startChild starts cmd. It gets the signal orphaned, if that is not zero, when
// this process dies.
func startChild(cmd *exec.Cmd, orphaned syscall.Signal) (*child, error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: orphaned}
	cmd.WaitDelay = time.Second // for descendants that hold its pipes
	c, started := &child{cmd, make(chan struct{})}, make(chan error)
	go func() {
		// The kernel takes the thread that forked for the parent.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		if started <- err; err == nil {
			_ = cmd.Wait() // ProcessState has the outcome
			close(c.exited)
		}
	}()
	if err := <-started; err != nil {
		return nil, fmt.Errorf("starting %s: %w", cmd.Path, err)
	}
	return c, nil
}

// await reports whether the process exits in the given time.
func (c *child) await(limit time.Duration) bool {
	select {
	case <-c.exited:
		return true
	case <-time.After(limit):
		return false
	}
}

// stop asks the process to exit, and kills it if it has not after grace.
func (c *child) stop(grace time.Duration) {
	_ = c.cmd.Process.Signal(syscall.SIGTERM) // it may have exited
	if !c.await(grace) {
		_ = c.cmd.Process.Kill()
		c.await(grace)
	}
}

// statusOf returns an exit status as a shell would give it.
func statusOf(process *os.ProcessState) int {
	status := process.Sys().(syscall.WaitStatus)
	if status.Signaled() {
		return 128 + int(status.Signal())
	}
	return status.ExitStatus()
}
