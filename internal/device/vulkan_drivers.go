package device

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
)

// vulkanDrivers lists the manifests of the drivers that the loader would use.
func vulkanDrivers() (manifests []string) {
	places := filepath.SplitList(cmp.Or(os.Getenv("VK_DRIVER_FILES"), os.Getenv("VK_ICD_FILENAMES")))
	if len(places) == 0 {
		places = append(filepath.SplitList(os.Getenv("VK_ADD_DRIVER_FILES")), vulkanPlaces()...)
	}
	for _, place := range places {
		files := []string{place}
		if entries, err := os.ReadDir(place); err == nil {
			files = nil
			for _, e := range entries {
				files = append(files, filepath.Join(place, e.Name()))
			}
		}
		for _, file := range files {
			if _, err := os.Stat(file); err == nil && filepath.Ext(file) == ".json" && !slices.Contains(manifests, file) {
				manifests = append(manifests, file)
			}
		}
	}
	return manifests
}
