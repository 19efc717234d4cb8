package peers

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/nasd/nasd/bench/internal/lab"
)

// LoopbackRate returns iperf3's rate for one stream, in MB/s.
func LoopbackRate(ctx context.Context, iperf string, bytes int64) (float64, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	port := strconv.Itoa(l.Addr().(*net.TCPAddr).Port)
	l.Close()

	ctx, cancel := context.WithTimeout(ctx, lab.CommandTimeout)
	defer cancel()
	server := exec.CommandContext(ctx, iperf, "--server", "--one-off", "--bind", "127.0.0.1", "--port", port, "--interval", "0", "--forceflush")
	printed, err := server.StdoutPipe()
	if err != nil {
		return 0, err
	}
	if err := server.Start(); err != nil {
		return 0, err
	}
	defer func() {
		cancel()
		_ = server.Wait() // its work is done, or the client's error tells more
	}()
	for lines := bufio.NewScanner(printed); !strings.Contains(lines.Text(), "listening"); {
		if !lines.Scan() {
			return 0, errors.New("the iperf3 server did not start")
		}
	}
	client, err := lab.RunProgram(ctx, iperf, "--client", "127.0.0.1", "--port", port, "--bytes", strconv.FormatInt(bytes, 10), "--json")
	if err != nil {
		return 0, err
	}
	var result struct {
		End struct {
			Sum struct {
				Rate float64 `json:"bits_per_second"`
			} `json:"sum_received"`
		}
	}
	if json.Unmarshal([]byte(client.Stdout), &result) != nil || result.End.Sum.Rate <= 0 {
		return 0, errors.New("iperf3 printed no rate")
	}
	return result.End.Sum.Rate / 8e6, nil
}

// PingPong returns the microseconds that it takes to ask for size bytes over
// loopback TCP and get them. Both ends block in the kernel, as C programs would.
func PingPong(size, rounds int) (float64, error) {
	const question = 64
	client, server, err := BlockingPair()
	if err != nil {
		return 0, err
	}
	defer client.Close()
	go func() {
		defer server.Close()
		for b, err := make([]byte, size), error(nil); err == nil; {
			if _, err = io.ReadFull(server, b[:question]); err == nil {
				_, err = server.Write(b)
			}
		}
	}()
	b := make([]byte, size)
	return lab.MicrosecondsEach(rounds, func(int) error {
		if _, err := client.Write(b[:question]); err != nil {
			return err
		}
		_, err := io.ReadFull(client, b)
		return err
	})
}

// BlockingPair returns the two ends of a loopback connection.
func BlockingPair() (client, server *os.File, err error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, nil, err
	}
	defer l.Close()
	if client, err = blocking(net.Dial("tcp", l.Addr().String())); err != nil {
		return nil, nil, err
	}
	if server, err = blocking(l.Accept()); err != nil {
		client.Close()
	}
	return client, server, err
}

// blocking takes a socket out of the hands of Go's poller.
func blocking(socket net.Conn, err error) (*os.File, error) {
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	raw, err := socket.(*net.TCPConn).SyscallConn()
	if err != nil {
		return nil, err
	}
	var fd int
	failed := raw.Control(func(original uintptr) { fd, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) })
	if err = errors.Join(failed, err); err != nil {
		return nil, err
	}
	err = unix.SetNonblock(fd, false)
	return os.NewFile(uintptr(fd), "socket"), err
}
