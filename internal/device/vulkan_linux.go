package device

import (
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// checkRenderNodes looks at the files through which the drivers of AMD and Intel reach a card. It opens none.
func checkRenderNodes() []Finding {
	return system{"/", func(path string) error { return unix.Access(path, unix.R_OK|unix.W_OK) }}.renderNodes()
}

func (s system) renderNodes() (findings []Finding) {
	const amd, intel, integratedIntel = "0x1002", "0x8086", "0000:00:02.0"
	var usable []string
	for _, dir := range s.glob("sys/class/drm/renderD*") {
		vendor, _ := os.ReadFile(filepath.Join(dir, "device/vendor"))
		card, _ := os.Readlink(filepath.Join(dir, "device"))
		name := "/dev/dri/" + filepath.Base(dir)
		path := filepath.Join(s.root, name)
		err := s.access(path)
		if err == nil {
			usable = append(usable, name)
			continue
		}
		f := refused(name, path, err)
		if os.IsNotExist(err) {
			f.Status, f.Remedy = Note, "If you need that GPU in a container or sandbox, give it the file"
		} else if f.Status == Failed && !strings.HasPrefix(f.Remedy, "Add this user") {
			f.Remedy = "Let this user read and write the file, as the group render does on most systems"
		}
		// NVIDIA's own driver needs no render node, and most processors have a GPU that nobody means to probe.
		if v := strings.TrimSpace(string(vendor)); v != amd && v != intel || filepath.Base(card) == integratedIntel {
			f.Status = Note
		}
		f.Detail += ", so Vulkan may not list that GPU"
		findings = append(findings, f)
	}
	if usable != nil {
		findings = append(findings, Finding{Check: "permissions", Status: OK, Detail: "this user can use " + strings.Join(usable, ", ")})
	}
	return findings
}
