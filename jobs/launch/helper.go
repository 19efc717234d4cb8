package launch

import (
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/nasd/nasd/internal/errs"
)

// HelperCommand is the subcommand of [Job.Binary] that must call [Helper].
const HelperCommand = "run-helper"

// Helper is the body of the processes that [Run] starts beside the ranks. It
// returns the status to exit with.
func Helper(ctx context.Context, args []string) (status int, err error) {
	isSite := len(args) > 1 && strings.HasPrefix(filepath.Base(args[1]), sitePrefix)
	switch {
	case isSite && args[0] == "guard":
		return 0, standGuard(site(args[1]))
	case isSite && args[0] == "minder" && len(args) > 2:
		return mindRank(site(args[1]), args[2:])
	case len(args) == 4 && args[0] == "agent" && args[1] == protocolVersion:
		return 0, serveAgent(ctx, args[2], args[3])
	case len(args) > 1 && args[0] == "agent":
		return 0, errs.New(errs.Unsupported, "the job speaks version %q of the agents' protocol, and this nasd version %s; install one build on all hosts", args[1], protocolVersion)
	}
	return 0, errs.New(errs.Invalid, "this command is for `nasd run` to call")
}

// guard is a process that clears up if this one dies. It learns of that from a pipe.
type guard struct {
	*child
	lifeline io.Closer
}

func startGuard(binary string, s site) (*guard, error) {
	cmd := exec.Command(binary, HelperCommand, "guard", string(s))
	lifeline, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	process, err := startChild(cmd, 0)
	if err != nil {
		return nil, err
	}
	return &guard{process, lifeline}, nil
}

func (g *guard) dismiss() {
	_ = g.cmd.Process.Kill() // it may have been killed already
	g.await(time.Second)
}

func standGuard(s site) error {
	if _, err := io.Copy(io.Discard, os.Stdin); err != nil {
		return err
	}
	s.sweep()
	return errors.Join(s.stopCluster(), s.remove())
}
