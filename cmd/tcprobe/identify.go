package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/compute/identify"
	"github.com/tcprobe/tcprobe/cmd/internal/files/vectorfile"
	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/resultfile"
	"github.com/tcprobe/tcprobe/protocol"
)

func init() { commands = append(commands, identifyCommand) }

func identifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "identify FILE... --in F --out F [-o RESULT]",
		Short:   "Find out how a unit rounds from a recording of its results",
		GroupID: localGroup,
		Long: `Finds the twins that give every row of a recording, states the features on which they all agree, and names the known
GPUs that fit. No vector is run on the unit, so the verdict is "consistent", never "verified".

FILE is a vector file as "tcprobe dot" reads it, with the results in the column d; "-" is standard input. Several files
count as one recording.

Exit status: 0 if a twin gives every row; 1 if none does; 2 if the recording could not be read.`,
		Example: `  tcprobe identify results.csv --in fp16 --out fp32
  tcprobe identify results.csv --in fp16 --out fp32 --settle more.csv -o unit.json`,
		DisableFlagsInUseLine: true,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New(`name a vector file with a column d, or - for standard input; see "tcprobe identify --help"`)
			}
			return nil
		},
	}
	filter, format := opFlags(cmd), formatFlag(cmd, report.Exports()...)
	cmd.Flags().Lookup("instruction").Usage = "the `NAME` that the result gives its instruction; with mma.sp, the rows are sparse"
	evidence, full := evidenceFlag(cmd), fullFlag(cmd)
	output := cmd.Flags().StringP("output", "o", "", "also write the result to a `FILE`, for twin:FILE or \"tcprobe import\"")
	settle := cmd.Flags().String("settle", "", "write a vector `FILE` whose results on the unit would settle what is left open")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		if err := cmp.Or(resultfile.Output.Check(*output, paths...), vectorfile.Output.Check(*settle, append(paths, *output)...)); err != nil {
			return err
		}
		rec, err := identify.Read(cmd.Context(), paths, cmd.InOrStdin(), *filter)
		for _, warning := range rec.Warnings {
			cmd.PrintErrln("tcprobe: warning:", text.Line(warning))
		}
		if err != nil {
			return err
		}
		verdict, err := rec.Identify(cmd.Context())
		if err != nil {
			return err
		}
		results := []protocol.DeviceResult{verdict.Device}
		saving := resultfile.Save(*output, results)
		if *settle != "" {
			saving = errors.Join(saving, verdict.WriteSettling(cmd.Context(), *settle))
		}
		l := lab.Local(results)
		r := report.Devices(l, l.Devices, *evidence)
		r.Full = *full
		if err := errors.Join(saving, r.Write(cmd.Context(), cmd.OutOrStdout(), *format)); err != nil {
			return err
		}
		if *format == "text" {
			fmt.Fprintln(cmd.OutOrStdout(), "\n"+text.Lines(verdict.Advice(*settle)))
		}
		return probeStatus(l)
	}
	return cmd
}
