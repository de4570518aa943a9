package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/tcprobe/tcprobe/cmd/internal/compute/dot"
	"github.com/tcprobe/tcprobe/cmd/internal/files/vectorfile"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/device"
	"github.com/tcprobe/tcprobe/mma"
)

func init() { commands = append(commands, dotCommand) }

func dotCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "dot --device SPEC --in F --out F [--instruction I] FILE",
		Short:   "Run your own dot products on a device or its twin",
		GroupID: localGroup,
		Long: `Run your own dot products on a device or its twin, and print the bits and the value of each result.

FILE is CSV, plain or gzipped, with the header a1,…,ak,b1,…,bk,c and an optional d; "-" is standard input.
A value is raw bits (0x3c00), a hex float (0x1.8p-3), a decimal, inf or nan. A row shorter than the instruction
is padded with zeros, and a longer one is chained through c. With a column d, a mismatch gives exit status 1.
Block scales go in the columns sa1… and sb1…, and a sparse row is written in full, zeros included.`,
		Example: `  tcprobe dot --device cuda:0 --in fp16 --out fp32 vectors.csv
  tcprobe dot --device lab-07/cuda:0 --in bf16 --out fp32 --format json vectors.csv.gz
  tcprobe dot --device sim:b200 --in nvfp4 --out fp32 scaled.csv
  printf 'a1,b1,c\n0x1.8p-12,0x1p-12,1\n' | tcprobe dot --device sim:a100 --in fp16 --out fp32 --explain -`,
		DisableFlagsInUseLine: true,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New(`name one vector file, or - for standard input; see "tcprobe dot --help"`)
			}
			return nil
		},
	}
	specs := cmd.Flags().StringArray("device", nil, "a device `SPEC`: "+device.Usage()+"; or a lab device such as lab-07/cuda:0")
	explain := cmd.Flags().Bool("explain", false, "draw the bits: each term aligned, what is cut off, and the rounding")
	rounding := roundInputsFlag(cmd)
	filter, format, state := opFlags(cmd), formatFlag(cmd), stateFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(*specs) != 1 {
			return errors.New("name one device, such as --device cuda:0, --device cpu or --device sim:a100")
		}
		target, err := dotTarget(cmd.Context(), *state, (*specs)[0], *filter)
		if err != nil {
			return err
		}
		defer func() { _ = target.Close() }()
		return runDot(cmd, target, args[0], *rounding, dot.Options{JSON: *format == "json", Explain: *explain})
	}
	return cmd
}

func dotTarget(ctx context.Context, state, spec string, filter mma.OpFilter) (*dot.Target, error) {
	if !isLabDevice(spec) {
		return dot.Open(ctx, spec, filter)
	}
	t, err := findTwin(ctx, state, spec, filter)
	if err != nil {
		return nil, err
	}
	return dot.OfTwin(t), nil
}

func runDot(cmd *cobra.Command, target *dot.Target, path string, rounding mma.Rounding, options dot.Options) error {
	file, err := vectorfile.Open(cmd.Context(), path, cmd.InOrStdin(), target.Op)
	if err != nil {
		return err
	}
	defer file.Close()
	file.RoundInputs = rounding
	// On a terminal, the results are their own sign of progress.
	endProgress := func() error { return nil }
	if !term.IsTerminal(int(os.Stdout.Fd())) {
		bar := newProgress("rows", -1)
		options.Progress, endProgress = func(rows int) { _ = bar.Set(rows) }, bar.Finish
	}
	summary, err := dot.Run(cmd.Context(), target, file, cmd.OutOrStdout(), options)
	_ = endProgress()
	if summary.Rows > 0 {
		if target.Caveat != "" {
			cmd.PrintErrln("tcprobe: warning:", text.Line(target.Caveat))
		}
		if advice := target.Rivals.String(); advice != "" && !target.Rivals.Misleads() && !options.JSON {
			cmd.PrintErrln("tcprobe: note:", text.Line(advice))
		}
		for _, warning := range file.Warnings() {
			cmd.PrintErrln("tcprobe: warning:", text.Line(warning))
		}
	}
	switch {
	case err != nil:
		return err
	case summary.Mismatches > 0:
		cmd.PrintErrln("tcprobe:", summary)
	case summary.Unexplained > 0:
		cmd.PrintErrln(fmt.Sprint("tcprobe: the twin does not explain ", number.Count(summary.Unexplained, "row")))
	default:
		return nil
	}
	return errFinding
}
