package launch

import (
	"context"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/nasd/nasd/internal/errs"
)

const maxHostfile = 1 << 20

// host is a machine of the job. Zero slots means that none were named.
type host struct {
	name  string
	slots int
}

// findHosts returns nil for a job of this machine alone.
func findHosts(ctx context.Context, hostfile string) ([]host, error) {
	if hostfile != "" {
		return readHostfile(hostfile)
	}
	if !inSlurm() {
		return nil, nil
	}
	names, err := ask(ctx, "scontrol", "show", "hostnames")
	if err != nil {
		return nil, fmt.Errorf("listing the hosts of the Slurm allocation: %w", err)
	}
	return parseHosts("the Slurm allocation", names)
}

func inSlurm() bool { return os.Getenv("SLURM_JOB_ID") != "" }

func readHostfile(name string) ([]host, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxHostfile+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxHostfile {
		return nil, errs.New(errs.Limit, "%s is over 1 MiB, which is too large for a hostfile", name)
	}
	return parseHosts(name, string(text))
}

// parseHosts reads Open MPI's and MPICH's forms. A host that is named again
// gains slots, as in the node files of batch systems.
func parseHosts(source, text string) ([]host, error) {
	form := regexp.MustCompile(`^(\w[\w.@-]*)(?:(?::|\s+slots=)([1-9]\d{0,5}))?(?:\s+max[-_]slots=\d+)?$`)
	var hosts []host
	places := make(map[string]int)
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		parts := form.FindStringSubmatch(line)
		if parts == nil {
			return nil, errs.New(errs.Invalid, "%s, line %d: cannot read %.40q; write HOST, HOST:SLOTS or HOST slots=SLOTS", source, i+1, line)
		}
		slots, _ := strconv.Atoi(parts[2]) // zero if absent
		if place, seen := places[parts[1]]; seen {
			hosts[place].slots = max(hosts[place].slots, 1) + max(slots, 1)
			continue
		}
		places[parts[1]] = len(hosts)
		hosts = append(hosts, host{parts[1], slots})
	}
	if len(hosts) == 0 {
		return nil, errs.New(errs.Invalid, "%s names no host", source)
	}
	return hosts, nil
}

// place returns the hosts that get ranks, each with its number of them as slots.
// Named slots fill up in order. Ranks beyond those are dealt to the hosts in turn.
func place(hosts []host, ranks int) []host {
	placed := slices.Clone(hosts)
	anyNamed := slices.ContainsFunc(hosts, func(h host) bool { return h.slots > 0 })
	for i := range placed {
		if anyNamed {
			placed[i].slots = min(max(placed[i].slots, 1), ranks)
		}
		ranks -= placed[i].slots
	}
	for i := range ranks {
		placed[i%len(placed)].slots++
	}
	return slices.DeleteFunc(placed, func(h host) bool { return h.slots == 0 })
}
