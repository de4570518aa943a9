package device

import "golang.org/x/sys/windows/registry"

// vulkanPlaces lists the manifests that display adapters and their software components have registered, and then those
// of older installers, which are in use if their value is 0.
func vulkanPlaces() (manifests []string) {
	with := func(path string, read func(registry.Key)) {
		if key, err := registry.OpenKey(registry.LOCAL_MACHINE, path, registry.READ); err == nil {
			read(key)
			_ = key.Close()
		}
	}
	for _, class := range []string{"{4d36e968-e325-11ce-bfc1-08002be10318}", "{5c4c3332-344d-483c-8739-259e934c9cc8}"} {
		class = `SYSTEM\CurrentControlSet\Control\Class\` + class
		with(class, func(key registry.Key) {
			devices, _ := key.ReadSubKeyNames(-1)
			for _, device := range devices {
				with(class+`\`+device, func(key registry.Key) {
					several, _, _ := key.GetStringsValue("VulkanDriverName")
					one, _, _ := key.GetStringValue("VulkanDriverName")
					manifests = append(append(manifests, several...), one)
				})
			}
		})
	}
	with(`SOFTWARE\Khronos\Vulkan\Drivers`, func(key registry.Key) {
		names, _ := key.ReadValueNames(-1)
		for _, name := range names {
			if off, _, err := key.GetIntegerValue(name); err == nil && off == 0 {
				manifests = append(manifests, name)
			}
		}
	})
	return manifests
}
