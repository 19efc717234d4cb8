package lab

import (
	"errors"
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

const ownNamespace = "/proc/thread-self/ns/net"

// A Namespace is the path of a network namespace. The empty one is this process's.
type Namespace string

// newNamespace makes a namespace that lasts for the rest of the experiment.
func (l *Lab) newNamespace() (Namespace, error) {
	var handle *os.File
	err := visit(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() (err error) {
		handle, err = os.Open(ownNamespace)
		return err
	})
	if err != nil {
		return "", err
	}
	l.Cleanup(handle.Close)
	return Namespace(fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), handle.Fd())), nil
}

// NamespaceOf returns a process's network namespace.
func NamespaceOf(pid int) Namespace { return Namespace(fmt.Sprintf("/proc/%d/ns/net", pid)) }

// Inside calls work in the namespace. The sockets that work makes on its own
// goroutine, and the programs that it starts, belong there.
func (n Namespace) Inside(work func() error) error {
	if n == "" {
		return work()
	}
	handle, err := os.Open(string(n))
	if err != nil {
		return err
	}
	defer handle.Close()
	return visit(func() error { return unix.Setns(int(handle.Fd()), unix.CLONE_NEWNET) }, work)
}

// visit runs work on a thread that move has put into another namespace. The thread
// then comes back and lives on, since a child may be set to end with it.
func visit(move, work func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		home, err := os.Open(ownNamespace)
		if err != nil {
			done <- err
			return
		}
		defer home.Close()
		if err := move(); err != nil {
			done <- fmt.Errorf("entering a network namespace: %w", err)
			return
		}
		err = work()
		stranded := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET)
		if stranded == nil {
			runtime.UnlockOSThread()
		}
		done <- errors.Join(err, stranded)
	}()
	return <-done
}
