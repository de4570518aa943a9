package report

import (
	"fmt"
	"regexp"
	"runtime"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
)

// command returns the shell command that computes the witness on one side: on one line, or else on two or more.
func (d diff) command(s side, v mma.ScaledVector, powerShell, wrap bool) []string {
	mode := s.result.Op()
	var head, row []string
	for i, values := range [][]string{hexes(mode.In, v.A), hexes(mode.B(), v.B), scaleHexes(v.SA), scaleHexes(v.SB)} {
		for j, value := range values {
			head, row = append(head, fmt.Sprint([]string{"a", "b", "sa", "sb"}[i], j+1)), append(row, value)
		}
	}
	header, values := strings.Join(append(head, "c"), ","), strings.Join(append(row, mode.Out.Hex(v.C)), ",")
	feed, more := fmt.Sprintf(`printf '%s\n%s\n' |`, header, values), ` \`
	if powerShell {
		feed, more = fmt.Sprintf(`'%s', '%s' |`, header, values), " `"
	}
	words := modeFlags(s.Address, mode, powerShell)
	if d.state != "" && !s.InCatalogue() {
		words = append(words, "--state "+quote(d.state, powerShell))
	}
	lines := []string{feed, "  tcprobe dot -"}
	if !wrap {
		lines = []string{feed + " tcprobe dot -"}
	}
	for _, word := range words {
		if last := &lines[len(lines)-1]; wrap && len(*last)+len(word) > 95 {
			*last += more
			lines = append(lines, "    "+word)
		} else {
			*last += " " + word
		}
	}
	return lines
}

// modeFlags returns the flags that choose one mode of a device.
func modeFlags(device string, mode mma.Op, powerShell bool) []string {
	words := []string{"--device " + quote(device, powerShell), "--in " + mode.Inputs(), "--out " + mode.Out.String(),
		"--instruction " + quote(mode.Instruction, powerShell)}
	if mode.Scale != 0 {
		words = append(words, "--scale "+mode.Scale.String(), fmt.Sprint("--scale-block ", mode.ScaleBlock))
	}
	return words
}

// DotCommand returns the command, for this machine's shell, that runs a vector file in one mode of a device.
func DotCommand(device string, mode mma.Op, path string) string {
	powerShell := runtime.GOOS == "windows"
	return "tcprobe dot " + strings.Join(modeFlags(device, mode, powerShell), " ") + " " + quote(path, powerShell)
}

var bareWord = regexp.MustCompile(`^[A-Za-z0-9/][A-Za-z0-9_./:+-]*$`)

// quote makes s one word of a POSIX shell or of PowerShell, which also ends a string at a curly quote.
func quote(s string, powerShell bool) string {
	switch s = text.Line(s); {
	case bareWord.MatchString(s):
		return s
	case powerShell:
		return "'" + strings.NewReplacer("'", "''", "‘", "‘‘", "’", "’’", "‚", "‚‚", "‛", "‛‛").Replace(s) + "'"
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
