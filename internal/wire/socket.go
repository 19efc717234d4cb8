package wire

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// shortCall is the most bytes that a system call moves behind the scheduler's back.
const shortCall = 16 << 10

// direction is one way of a socket, for one goroutine at a time. It makes short
// calls, which never block, without telling the scheduler: in a process that was
// idle, telling it wakes its monitor thread, and that costs more than the call.
type direction struct {
	conn net.Conn
	raw  syscall.RawConn       // nil unless conn is one of the system's sockets
	step func(fd uintptr) bool // try, bound once

	trap  uintptr
	bytes []byte
	moved int
	errno syscall.Errno
}

func newDirection(conn net.Conn) *direction {
	d := &direction{conn: conn}
	d.step = d.try
	switch c := conn.(type) { // without raw, every call takes the ordinary way
	case *net.TCPConn:
		d.raw, _ = c.SyscallConn()
	case *net.UnixConn:
		d.raw, _ = c.SyscallConn()
	}
	return d
}

// try makes the call, and reports false if the socket is not ready.
func (d *direction) try(fd uintptr) bool {
	for {
		n, _, errno := unix.RawSyscall(d.trap, fd, uintptr(unsafe.Pointer(&d.bytes[0])), uintptr(len(d.bytes)))
		if errno != unix.EINTR {
			d.moved, d.errno = int(n), errno
			return errno != unix.EAGAIN
		}
	}
}

func (d *direction) takes(b []byte) bool { return d.raw != nil && len(b) > 0 && len(b) <= shortCall }

func (d *direction) outcome(call string, err error) (int, error) {
	if d.bytes = nil; err != nil {
		return 0, err
	}
	if d.errno != 0 {
		return 0, os.NewSyscallError(call, d.errno)
	}
	return d.moved, nil
}

func (d *direction) Read(b []byte) (int, error) {
	if !d.takes(b) {
		return d.conn.Read(b)
	}
	d.trap, d.bytes = unix.SYS_READ, b
	n, err := d.outcome("read", d.raw.Read(d.step))
	if n == 0 && err == nil {
		err = io.EOF
	}
	return n, err
}

// send writes the buffers, and takes out of them what it has written.
func (d *direction) send(buffers *net.Buffers) (sent int64, err error) {
	for len(*buffers) == 1 && d.takes((*buffers)[0]) {
		d.trap, d.bytes = unix.SYS_WRITE, (*buffers)[0]
		n, err := d.outcome("write", d.raw.Write(d.step))
		if sent += int64(n); err != nil {
			return sent, err
		}
		if (*buffers)[0] = (*buffers)[0][n:]; len((*buffers)[0]) == 0 {
			*buffers = nil
			return sent, nil
		}
	}
	n, err := buffers.WriteTo(d.conn)
	return sent + n, err
}
