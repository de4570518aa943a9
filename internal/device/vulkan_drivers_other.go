//go:build !windows

package device

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
)

// vulkanPlaces lists the folders in which the loader looks for drivers.
func vulkanPlaces() (folders []string) {
	from := func(variable, usual string) []string { return filepath.SplitList(cmp.Or(os.Getenv(variable), usual)) }
	home := os.Getenv("HOME")
	for _, root := range slices.Concat(
		from("XDG_CONFIG_HOME", home+"/.config"), from("XDG_CONFIG_DIRS", "/etc/xdg"), []string{"/etc"},
		from("XDG_DATA_HOME", home+"/.local/share"), from("XDG_DATA_DIRS", "/usr/local/share:/usr/share"),
	) {
		folders = append(folders, filepath.Join(root, "vulkan/icd.d"))
	}
	return folders
}
