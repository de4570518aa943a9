package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/compute/gemm"
	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
)

func init() { commands = append(commands, gemmCommand) }

const exactReference = "exact"

func gemmCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "gemm --device SPEC --in F --out F [--instruction I] A.npy B.npy [C.npy] -o D.npy",
		Short:   "Multiply matrices bit for bit as a device would, on its twin",
		GroupID: localGroup,
		Long: `Compute D = AB + C on the twin of a device, bit for bit, chaining its instruction along k.
A library kernel that splits k in another way gives other bits.

The files hold float16, float32 or float64 values, or raw bits as unsigned integers of the format's width.
Shapes follow NumPy's A @ B + C. A value that the format cannot hold is rounded to nearest even, with a warning.
With --compare and a second device, a difference gives exit status 1.`,
		Example: `  tcprobe gemm --device sim:a100 --in fp16 --out fp32 A.npy B.npy -o D.npy
  tcprobe gemm --device lab-07/cuda:0 --in bf16 --out fp32 A.npy B.npy bias.npy -o D.npy --compare
  tcprobe gemm --device sim:a100 --in fp16 --out fp32 A.npy B.npy --compare sim:h100`,
		DisableFlagsInUseLine: true,
	}
	flags := cmd.Flags()
	specs := flags.StringArray("device", nil, "a device `SPEC`: sim:NAME, or a lab device such as lab-07/cuda:0")
	output := flags.StringP("output", "o", "", "the `FILE` to write D to")
	compare := flags.String("compare", "", "report the error against the exact product, or against a second device `SPEC`")
	flags.Lookup("compare").NoOptDefVal = exactReference
	instruction := flags.String("compare-instruction", "", "the `NAME` of the second device's instruction (default --instruction)")
	filter, format, state := filterFlags(cmd), formatFlag(cmd), stateFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		reference, files := gemmReference(*compare, args)
		switch {
		case len(files) != 2 && len(files) != 3 || slices.Contains(files, ""):
			return errors.New(`name the files A.npy and B.npy, and C.npy if there is one; see "tcprobe gemm --help"`)
		case len(*specs) != 1:
			return errors.New("name one device, such as --device sim:a100 or --device lab-07/cuda:0; a second one goes after --compare")
		case *output == "" && reference == "":
			return errors.New("name a file for the product, such as -o D.npy, or ask only for its error with --compare")
		case *output == "-":
			return errors.New("the product cannot go to standard output: name a file, such as -o D.npy")
		case *instruction != "" && (reference == "" || reference == exactReference):
			return errors.New("--compare-instruction needs a second device, such as --compare sim:h100")
		}
		first, err := findTwin(cmd.Context(), *state, (*specs)[0], *filter)
		if err != nil {
			return err
		}
		files = append(files, "")
		job := gemm.Job{Model: first.Model, A: files[0], B: files[1], C: files[2], D: *output, Exact: reference == exactReference}
		report := gemm.Report{Device: gemmDevice(first), Output: *output}
		if reference != "" && !job.Exact {
			same := mma.Filter{In: first.Mode.In, Out: first.Mode.Out, Instruction: cmp.Or(*instruction, filter.Instruction)}
			second, err := findTwin(cmd.Context(), *state, reference, same)
			if err != nil {
				return fmt.Errorf("--compare: %w", err)
			}
			job.Second, report.Second = &second.Model, new(gemmDevice(second))
		}
		return runGemm(cmd, job, report, *format)
	}
	return cmd
}

// gemmReference takes the value of --compare out of the arguments. The flag parser leaves it there when a space
// comes before it, because the value is optional. It is the argument that neither is a file nor has the name of one.
func gemmReference(compare string, args []string) (reference string, files []string) {
	i := slices.IndexFunc(args, func(arg string) bool {
		_, err := os.Stat(arg)
		return err != nil && !strings.HasSuffix(strings.ToLower(arg), ".npy")
	})
	if compare == exactReference && i >= 0 && len(args) > 2 {
		compare, args = args[i], slices.Delete(slices.Clone(args), i, i+1)
	}
	if strings.EqualFold(compare, exactReference) {
		compare = exactReference
	}
	return compare, args
}

func gemmDevice(t lab.Twin) gemm.Device {
	return gemm.Device{Name: t.Device, Simulated: true, Mode: t.Mode, Note: t.Note}
}

func runGemm(cmd *cobra.Command, job gemm.Job, report gemm.Report, format string) (err error) {
	const steps = 1000
	bar := newProgress("multiplying", steps)
	job.Progress = func(share float64) { _ = bar.Set(int(share * steps)) }
	job.Warn = func(warning string) { cmd.PrintErrln("tcprobe: warning:", text.Line(warning)) }
	report.Result, err = job.Run(cmd.Context())
	if err != nil {
		_ = bar.Clear()
		return err
	}
	_ = bar.Finish()
	if format == "json" {
		err = printJSON(cmd.OutOrStdout(), report)
	} else {
		_, err = fmt.Fprint(cmd.OutOrStdout(), report.Text())
	}
	if err == nil && job.Second != nil && report.Comparison.Different > 0 {
		return errFinding
	}
	return err
}
