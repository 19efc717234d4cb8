package wire

import (
	"errors"
	"net"

	"golang.org/x/sys/unix"
)

// shmDrive is a drive's end of the shared-memory transport.
type shmDrive struct {
	*net.UnixConn
	regions [][]byte
}

// listenShared opens the Unix socket that goes with a TCP listener, if it is one.
func listenShared(l net.Listener) (net.Listener, error) {
	tcp, ok := l.(*net.TCPListener)
	if !ok {
		return nil, errors.ErrUnsupported
	}
	addr := tcp.Addr().(*net.TCPAddr)
	return net.Listen("unix", localName(addr.IP, addr.Port))
}

func sharedLink(socket net.Conn) driveLink { return &shmDrive{UnixConn: socket.(*net.UnixConn)} }

func (l *shmDrive) stream() net.Conn { return l.UnixConn }

// prepare maps the regions that come with the client's first byte.
func (l *shmDrive) prepare() error {
	control := make([]byte, unix.CmsgSpace(2*4))
	_, n, _, _, err := l.ReadMsgUnix(make([]byte, 1), control)
	if err != nil {
		return err
	}
	messages, err := unix.ParseSocketControlMessage(control[:n])
	for _, message := range messages {
		files, _ := unix.ParseUnixRights(&message) // other messages hold no files
		for _, fd := range files {
			if b, failed := mapRegion(fd); failed != nil {
				err = failed
			} else {
				l.regions = append(l.regions, b)
			}
			unix.Close(fd)
		}
	}
	return err
}

func (l *shmDrive) reach(c chunk) ([]byte, error) {
	if c.region < uint64(len(l.regions)) {
		if b := l.regions[c.region]; c.offset <= uint64(len(b)) && c.size <= uint64(len(b))-c.offset {
			return b[c.offset:][:c.size:c.size], nil
		}
	}
	return nil, errors.New("a chunk lies outside the client's memory")
}

func (l *shmDrive) release() {
	for _, b := range l.regions {
		unmap(b)
	}
}
