package main

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/files/vectorfile"
	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

func faultsFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("faults", "", "write the vectors of wrong results into the folder `DIR`, for \"tcprobe dot\"")
}

var unsafeInName = regexp.MustCompile(`[^A-Za-z0-9.]+`)

// writeFaults saves the chains that went wrong, and prints the commands that run them again. With no folder it makes a
// temporary one, since a soak cannot be repeated for the sake of a flag.
func writeFaults(cmd *cobra.Command, dir string, devices []*lab.Device) (err error) {
	files := 0
	for _, d := range devices {
		for _, s := range d.Speeds {
			for rest := slices.Clone(s.Faults); len(rest) > 0; {
				if dir == "" {
					dir, err = os.MkdirTemp("", "tcprobe-faults-")
				} else {
					err = os.MkdirAll(dir, 0o755)
				}
				var path string
				for taken := true; taken; { // the faults of an earlier run cannot be made again either
					files++
					path = filepath.Join(dir, fmt.Sprintf("%d-%.100s.csv", files, unsafeInName.ReplaceAllString(d.Address+" "+s.Op().String(), "-")))
					_, missing := os.Lstat(path)
					taken = missing == nil
				}
				first := rest[0]
				alike := func(f protocol.Fault) bool {
					return f.Steps == first.Steps && (f.Expected == nil) == (first.Expected == nil)
				}
				if err == nil {
					err = vectorfile.Output.Write(path, func(w io.Writer) error {
						_, err := w.Write(chainFile(s.Op(), rest, alike))
						return err
					})
				}
				if err != nil {
					return fmt.Errorf("cannot save the vectors of the wrong results: %w: name another folder with --faults", err)
				}
				cmd.PrintErrf("To run wrong results again: %s\n", text.Line(report.DotCommand(d.ID, s.Op(), path)))
				rest = slices.DeleteFunc(rest, alike)
			}
		}
	}
	return nil
}

// chainFile writes a vector file with a long row for each fault that is chosen, whose d is the result that was expected.
// It stops before the file grows past a few megabytes.
func chainFile(op mma.Op, faults []protocol.Fault, chosen func(protocol.Fault) bool) []byte {
	const enough = 16 << 20
	var file bytes.Buffer
	for _, f := range faults {
		if !chosen(f) || file.Len() > enough {
			continue
		}
		var head, row []string
		scale := func(bits uint64) string { return fmt.Sprintf("0x%02x", bits) }
		for i, values := range [][]probes.Bits{f.A, f.B, f.SA, f.SB} {
			for j, bits := range slices.Repeat(values, f.Steps) {
				if file.Len() == 0 {
					head = append(head, fmt.Sprint([]string{"a", "b", "sa", "sb"}[i], j+1))
				}
				row = append(row, []func(uint64) string{op.In.Hex, op.B().Hex, scale, scale}[i](uint64(bits)))
			}
		}
		if head, row = append(head, "c"), append(row, op.Out.Hex(uint64(f.C))); f.Expected != nil {
			head, row = append(head, "d"), append(row, op.Out.Hex(uint64(*f.Expected)))
		}
		if file.Len() == 0 {
			fmt.Fprintln(&file, strings.Join(head, ","))
		}
		fmt.Fprintln(&file, strings.Join(row, ","))
	}
	return file.Bytes()
}
