package launch

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"syscall"
	"time"
)

// lastWordsPause lets a failed rank's output through before the job is aborted.
const lastWordsPause = 250 * time.Millisecond

// mindRank runs one rank under MPICH's launcher, and returns its status. That
// launcher notices a failure only in a program that has initialized MPI, and
// waits for ever if its own proxy is killed. The minder ends the job in both cases.
func mindRank(s site, program []string) (int, error) {
	signals := make(chan os.Signal, 8) // the rank gets its own copy of each
	NotifyOfJobSignals(signals)
	runtime.LockOSThread() // the kernel takes the thread that forked for the parent
	proxy, cmd := os.Getppid(), exec.Command(program[0], program[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		abortJob(1)
		return 0, err
	}
	exited := make(chan error)
	go func() { exited <- cmd.Wait() }()
	for ending := false; ; {
		select {
		case received := <-signals:
			ending = ending || endsJob(received)
		case <-time.After(500 * time.Millisecond):
			if os.Getppid() != proxy {
				s.sweep()
			}
		case <-exited: //nolint:errcheck // ProcessState says more than the error
			status := statusOf(cmd.ProcessState)
			if status != 0 && !ending { // or the other ranks would lose their grace
				time.Sleep(lastWordsPause)
				abortJob(status)
			}
			return status, nil
		}
	}
}

// abortJob speaks the launcher's process management protocol, PMI-1. If the rank
// has finalized MPI the connection is closed, and the others end by themselves.
func abortJob(status int) {
	if fd, err := strconv.Atoi(os.Getenv("PMI_FD")); err == nil {
		_ = syscall.Sendto(fd, fmt.Appendf(nil, "cmd=abort exitcode=%d\n", status), syscall.MSG_NOSIGNAL, nil)
	}
}
