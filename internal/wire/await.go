package wire

import (
	"errors"
	"net"
	"os"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A goroutine waits for a socket in one of two ways, and neither spins. If it
// expects a small frame soon it may linger (linger.go). Otherwise it parks,
// holding no thread, and the process's poller tells it once that the socket is ready.

var errGaveUp = errors.New("the wait was given up")

// waiter is the state of the goroutine that reads, or of the one that writes.
type waiter struct {
	deadline time.Time
	giveUp   <-chan struct{} // ends a wait with errGaveUp

	event int16
	ready chan struct{}
	timer *time.Timer
}

func (w *waiter) init(event int16) {
	w.event, w.ready, w.timer = event, make(chan struct{}, 1), time.NewTimer(time.Hour)
	w.timer.Stop()
}

func (w *waiter) expired() bool { return !w.deadline.IsZero() && time.Until(w.deadline) <= 0 }

func (w *waiter) wake() {
	select {
	case w.ready <- struct{}{}:
	default:
	}
}

// watch is a socket's entry with the poller.
type watch struct {
	poller  *poller
	fd      int32
	waiters [2]*waiter

	mu      sync.Mutex
	wanted  int16 // the events that are armed
	stopped bool
}

func (w *watch) start(fd int, in, out *waiter) (err error) {
	if w.poller, err = thePoller(); err != nil {
		return err
	}
	w.fd, w.waiters = int32(fd), [2]*waiter{in, out}
	if err := w.control(unix.EPOLL_CTL_ADD); err != nil {
		return err
	}
	w.poller.mu.Lock()
	defer w.poller.mu.Unlock()
	w.poller.watches[w.fd] = w
	return nil
}

func (w *watch) control(op uintptr) error {
	event := unix.EpollEvent{Events: uint32(w.wanted) | unix.EPOLLONESHOT, Fd: w.fd}
	_, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_CTL, w.poller.fd, op, uintptr(w.fd), uintptr(unsafe.Pointer(&event)), 0, 0)
	if errno != 0 {
		return os.NewSyscallError("epoll_ctl", errno)
	}
	return nil
}

// await parks until the socket may be ready, or the deadline has come.
func (w *watch) await(waiter *waiter) error {
	if err := w.arm(waiter.event); err != nil {
		return err
	}
	var late <-chan time.Time
	if !waiter.deadline.IsZero() {
		waiter.timer.Reset(time.Until(waiter.deadline))
		defer waiter.timer.Stop()
		late = waiter.timer.C
	}
	select {
	case <-waiter.ready:
	case <-late:
	case <-waiter.giveUp:
		return errGaveUp
	}
	return nil
}

func (w *watch) arm(event int16) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stopped {
		return net.ErrClosed
	}
	w.wanted |= event
	return w.control(unix.EPOLL_CTL_MOD)
}

// fire wakes all who wait. One for whom the socket is not ready arms it again.
func (w *watch) fire() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, waiter := range w.waiters {
		if w.wanted&waiter.event != 0 {
			waiter.wake()
		}
	}
	w.wanted = 0
}

// stop must come before the descriptor is closed.
func (w *watch) stop() {
	w.poller.mu.Lock()
	delete(w.poller.watches, w.fd)
	w.poller.mu.Unlock()
	w.mu.Lock()
	w.stopped = true
	_ = w.control(unix.EPOLL_CTL_DEL) // closing does the same, unless a child is being started
	w.mu.Unlock()
	w.fire()
}

// poller is an epoll instance that the runtime's own poller watches.
type poller struct {
	fd      uintptr
	mu      sync.Mutex
	watches map[int32]*watch
}

var processPoller struct {
	sync.Mutex
	*poller
}

func thePoller() (*poller, error) {
	processPoller.Lock()
	defer processPoller.Unlock()
	if processPoller.poller != nil {
		return processPoller.poller, nil
	}
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create", err)
	}
	err = unix.SetNonblock(fd, true)
	file := os.NewFile(uintptr(fd), "epoll")
	raw, failed := file.SyscallConn()
	// A deadline is refused unless the runtime watches the file.
	if err := errors.Join(err, failed, file.SetDeadline(time.Time{})); err != nil {
		file.Close()
		return nil, err
	}
	p := &poller{fd: uintptr(fd), watches: map[int32]*watch{}}
	go func() { panic(raw.Read(p.deliver)) }() // nothing closes the file
	processPoller.poller = p
	return p, nil
}

// deliver passes on all events, and returns false so as to be called at the next.
func (p *poller) deliver(fd uintptr) bool {
	var events [64]unix.EpollEvent
	for {
		n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, fd, uintptr(unsafe.Pointer(&events)), uintptr(len(events)), 0, 0, 0)
		if errno != 0 {
			continue // a signal
		}
		p.mu.Lock()
		for _, event := range events[:n] {
			if w := p.watches[event.Fd]; w != nil {
				w.fire()
			}
		}
		p.mu.Unlock()
		if int(n) < len(events) {
			return false
		}
	}
}
