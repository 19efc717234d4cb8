package floors

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/nasd/nasd/internal/testrig"
)

const module = "github.com/nasd/nasd/"

var floorOf = map[string]int{
	"internal": 0, "drive": 1, "cheops": 2, "pfs": 3, "sio": 4, "jobs": 5, "apps": 6, "examples": 6, "bench": 7, "cmd": 8,
}

func goList(t *testing.T, args ...string) string {
	list := exec.Command("go", append([]string{"list"}, args...)...)
	list.Dir = testrig.Root(t)
	out, err := list.Output()
	if err != nil {
		t.Fatalf("go list: %v", err)
	}
	return string(out)
}

func floor(t *testing.T, path string) int {
	top, _, _ := strings.Cut(strings.TrimPrefix(path, module), "/")
	n, known := floorOf[top]
	if !known {
		t.Fatalf("%s is on no floor", path)
	}
	return n
}

func TestImportsPointDown(t *testing.T) {
	for line := range strings.Lines(goList(t, "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...")) {
		paths := strings.Fields(line)
		for _, imported := range paths[1:] {
			if strings.HasPrefix(imported, module) && floor(t, imported) > floor(t, paths[0]) {
				t.Errorf("%s imports %s, from a floor above", paths[0], imported)
			}
		}
	}
}

func TestClientsLinkNoServerMachinery(t *testing.T) {
	linked := goList(t, "-deps", "./sio", "./jobs")
	for _, heavy := range []string{"pebble", "wazero", "cilium/ebpf", "parquet", "/manager\n", "/drive/server", "\ntesting\n"} {
		if strings.Contains(linked, heavy) {
			t.Errorf("a program that imports sio and jobs links %s", strings.TrimSpace(heavy))
		}
	}
}
