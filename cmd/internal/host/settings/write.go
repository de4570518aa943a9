package settings

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

const template = `# Settings of the tcprobe agent. After a change, run "tcprobe agent stop" and "tcprobe agent start".

# The format of this file.
version = %d

# This machine's name in reports. Empty means its host name.
%s
# Labels that "tcprobe run --label room=B12" selects by. For example: { room = "B12", owner = "numerics" }
%s
# What to probe. Empty means every NVIDIA GPU and the CPU.
# For example: ["cuda:0", "cpu", 'exec:C:\tools\npu.exe']. A Windows path needs single quotes.
%s
# When this machine may work, by its own clock. The controller can narrow these hours, and cannot widen them.
%s
# How much to log: debug, info, warn or error.
%s`

// Document returns s as a settings file, with a comment on each key.
func (s Settings) Document() []byte {
	labels := s.Labels
	if labels == nil {
		labels = map[string]string{}
	}
	week := entry("hours", s.Hours)
	if s.Hours == "" { // an earlier release refuses the key
		week = []byte("# " + examples["hours"] + "\n")
	}
	return fmt.Appendf(nil, template, version,
		entry("name", s.Name),
		entry("labels", labels),
		entry("devices", s.Devices),
		week,
		entry("log_level", strings.ToLower(s.LogLevel.String())))
}

// entry keeps a table on one line. Under a [labels] heading, a key added at the end of the file would become a label.
func entry(key string, v any) []byte {
	var b bytes.Buffer
	_ = toml.NewEncoder(&b).SetTablesInline(true).Encode(map[string]any{key: v}) // strings always encode
	return b.Bytes()
}
