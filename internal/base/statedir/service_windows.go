package statedir

import (
	"slices"

	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/registry"
)

// OfService returns the state folder among the arguments of an installed service, or "".
func OfService(name string) string {
	return InCommand(Command(registry.LOCAL_MACHINE, `SYSTEM\CurrentControlSet\Services\`+name, "ImagePath"))
}

// Command returns a command line that the registry holds, or "".
func Command(root registry.Key, path, value string) string {
	key, err := registry.OpenKey(root, path, registry.QUERY_VALUE)
	if err != nil {
		return ""
	}
	defer key.Close()
	commandLine, _, _ := key.GetStringValue(value)
	return commandLine
}

// InCommand returns the value of --state in a command line, or "".
func InCommand(commandLine string) string {
	args, _ := windows.DecomposeCommandLine(commandLine)
	if i := slices.Index(args, "--state"); i >= 0 && i+1 < len(args) {
		return args[i+1]
	}
	return ""
}

func servedFolder() string { return OfService("tcprobe-serve") }
