package fuse

import "testing"

func TestAllowsOthers(t *testing.T) {
	for settings, want := range map[string]bool{
		"":                                      false,
		"#user_allow_other\n":                   false,
		"# user_allow_other - Using it\n":       false,
		"mount_max = 10\n user_allow_other # x": true,
	} {
		if got := allowsOthers(settings); got != want {
			t.Errorf("allowsOthers(%q) = %v", settings, got)
		}
	}
}
