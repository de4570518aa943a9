package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
)

func init() { commands = append(commands, diffCommand) }

func diffCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "diff DEVICE DEVICE",
		Short: "Show why two devices give different bits",
		Long: `Lists the features that differ in each mode that two devices share, with a small dot product that tells them
apart. A device is one of the lab, such as lab-07/cuda:0, or a simulated GPU, such as sim:a100. Where their
instructions differ, modes are paired by their formats.

Exit status: 0 if no difference was found, 1 if one was, 2 if the devices could not be compared.`,
		Example: `  tcprobe diff sim:a100 sim:h100 --in fp16 --out fp32 --instruction wmma
  tcprobe diff lab-07/cuda:0 lab-12/cuda:0`,
		GroupID: fleetGroup,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 2 {
				return errors.New("name two devices, as in: tcprobe diff sim:a100 sim:h100")
			}
			return nil
		},
	}
	state, filter, format := stateFlag(cmd), opFlags(cmd), formatFlag(cmd, "csv", "markdown", "html")
	full := fullFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		sources, err := findSources(cmd.Context(), *state, args...)
		if err != nil {
			return err
		}
		c, err := lab.Compare(cmd.Context(), sources[0], sources[1], *filter)
		if err != nil {
			return err
		}
		if !cmd.Flags().Changed("state") {
			*state = ""
		}
		r := report.Diff(c, *state)
		r.Full = *full
		if err := r.Write(cmd.Context(), cmd.OutOrStdout(), *format); err != nil {
			return err
		}
		if len(c.With(lab.Different)) > 0 {
			return errFinding
		}
		if n := len(c.With(lab.Undecided)); n > 0 {
			return fmt.Errorf("%s could not be decided: choose others with --in, --out and --instruction, or run your own "+
				`vectors on both devices with "tcprobe run --vectors"`, number.Count(n, "mode"))
		}
		return nil
	}
	return cmd
}
