package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/resultfile"
	"github.com/tcprobe/tcprobe/internal/store"
	"github.com/tcprobe/tcprobe/protocol"
)

func init() { commands = append(commands, importCommand) }

// importedJSON is what became of one device of a file.
type importedJSON struct {
	File      string `json:"file"`
	Machine   string `json:"machine"`
	ID        string `json:"id"`
	Name      string `json:"name"`
	Simulated bool   `json:"simulated"`
	Modes     int    `json:"modes"`
	Outcome   string `json:"outcome"`

	LeftOut []protocol.LeftOut `json:"left_out,omitempty"`
}

func importCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FILE...",
		Short: `Take in results that "probe -o" wrote on a machine with no network`,
		Long: `Checks each result again from its own evidence, and stores it marked as imported. If any file fails the check,
nothing is stored. Importing a file twice stores it once. "-" is standard input.`,
		GroupID: fleetGroup,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New(`name a file that "tcprobe probe -o FILE" wrote`)
			}
			return nil
		},
	}
	state, format := stateFlag(cmd), formatFlag(cmd)
	name := cmd.Flags().String("name", "", "store the results under this machine `NAME`, not the host name in the file")
	dryRun := cmd.Flags().Bool("dry-run", false, "check the files, and store nothing")
	cmd.RunE = func(cmd *cobra.Command, paths []string) (err error) {
		files := make([]resultfile.File, len(paths))
		for i, path := range paths {
			if files[i], err = readResults(cmd.InOrStdin(), path, *name); err != nil {
				return fmt.Errorf("cannot import %s: %w", path, err)
			}
		}
		defer watchForNewLab(cmd, *state)()
		var s *store.Store
		if !*dryRun {
			if s, err = store.Create(*state); err != nil {
				return err
			}
			defer s.Close()
		}
		var done []importedJSON
		for i, f := range files {
			for _, d := range f.Devices {
				if time.Until(d.Time) > store.ClockSlack {
					say(cmd, "tcprobe: warning: %s/%s is dated %s, so it counts as stale: set that machine's clock, and probe it again",
						f.Machine, d.ID, minute(d.Time))
				}
				for _, l := range d.LeftOut {
					say(cmd, "tcprobe: warning: %s/%s: %s", f.Machine, d.ID, l)
				}
				outcome := "checked"
				if s != nil {
					added, err := s.Import(cmd.Context(), f.Machine, d)
					if err != nil {
						return fmt.Errorf("cannot store %s: %w", paths[i], err)
					}
					outcome = []string{"already_imported", "imported"}[added]
				}
				done = append(done, importedJSON{paths[i], f.Machine, d.ID, d.Name, d.Simulated, len(d.Modes), outcome, d.LeftOut})
				if *format == "text" {
					fmt.Fprintln(cmd.OutOrStdout(), text.Line(fmt.Sprintf("%s/%s: %s, %s: %s", f.Machine, d.ID,
						(&lab.Device{Device: d.Device}).Marked(d.Name), number.Count(len(d.Modes), "mode"), strings.ReplaceAll(outcome, "_", " "))))
				}
			}
		}
		if s != nil {
			record(cmd, *state, "Imported "+number.Count(len(done), "result")+".")
		}
		if *format == "json" {
			return printJSON(cmd.OutOrStdout(), map[string]any{"schema_version": report.SchemaVersion, "results": done})
		}
		return nil
	}
	return cmd
}

func readResults(in io.Reader, path, name string) (resultfile.File, error) {
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return resultfile.File{}, errors.Unwrap(err)
		}
		defer file.Close()
		in = file
	}
	f, err := resultfile.Read(in)
	f.Machine = strings.TrimSpace(cmp.Or(name, f.Machine))
	if err == nil && (f.Machine == "" || len(f.Machine) > protocol.MaxName) {
		err = fmt.Errorf("its machine needs a name of 1 to %d bytes: give one with --name", protocol.MaxName)
	}
	return f, err
}
