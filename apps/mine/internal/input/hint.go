package input

import (
	"path"
	"strconv"
	"strings"

	"github.com/nasd/nasd/apps/mine/internal/forms"
)

// convertCommand returns the command that packs a data set into the cluster,
// safe to paste into a shell.
func convertCommand(source string, o forms.Options) string {
	words := []string{"nasd", "convert"}
	for _, flag := range [][2]string{
		{"--format", o.Format}, {"--key", strings.Join(o.Key, ",")}, {"--item", o.Item}, {"--separator", o.Separator},
		{"--encoding", o.Encoding}, {"--header", o.Header},
	} {
		if flag[1] != "" && flag[1] != forms.Auto {
			words = append(words, flag[0], shellWord(flag[1]))
		}
	}
	if o.SkipRows > 0 {
		words = append(words, "--skip-rows", strconv.Itoa(o.SkipRows))
	}
	target := strings.TrimRight(source, "/")
	if source == "-" || target == clusterPrefix {
		target = "baskets"
	}
	if !strings.HasPrefix(target, clusterPrefix) {
		target = clusterPrefix + "/" + path.Base(target)
	}
	return strings.Join(append(words, shellWord(source), shellWord(target+".packed")), " ")
}

func shellWord(text string) string {
	plain := func(r rune) bool {
		return r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' || r >= '0' && r <= '9' || strings.ContainsRune("_-./:,", r)
	}
	if strings.TrimFunc(text, plain) == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
