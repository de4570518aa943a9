package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	gemmfiles "github.com/tcprobe/tcprobe/cmd/internal/compute/gemm"
	"github.com/tcprobe/tcprobe/cmd/internal/files/tensor"
	"github.com/tcprobe/tcprobe/gemm"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/twin"
)

func init() { commands = append(commands, gemmCommand, printTwinCommand) }

const exactReference = "exact"

func gemmCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "gemm --device SPEC --in F --out F [--instruction I] A B [C] -o D.npy",
		Short:   "Multiply matrices bit for bit as a device would, on its twin",
		GroupID: localGroup,
		Long: `Compute D = AB + C on the twin of a device, bit for bit, chaining its instruction along k.
A library kernel that splits k in another way gives other bits; --plan describes such ways.

Each array is FILE.npy, FILE.npz:NAME or FILE.safetensors:NAME. It holds floats, signed integers, or raw bits as
unsigned integers of the format's width. Shapes follow NumPy's A @ B + C. A value that the format cannot hold is
rounded, with a warning. With --compare and a second device, a difference gives exit status 1.`,
		Example: `  tcprobe gemm --device sim:a100 --in fp16 --out fp32 A.npy B.npy -o D.npy
  tcprobe gemm --device sim:a100 --in fp16 --out fp32 A.npy B.npy --compare sim:h100
  tcprobe gemm --device sim:a100 --in bf16 --out fp32 --transpose-b --cast bf16 -o y.safetensors \
      x.npy model.safetensors:fc.weight model.safetensors:fc.bias
  tcprobe gemm --device sim:b200 --in nvfp4 --out fp32 A.npy B.npy --scale-a SA.npy --scale-b SB.npy --compare`,
		DisableFlagsInUseLine: true,
	}
	var job gemmfiles.Job
	flags := cmd.Flags()
	specs := flags.StringArray("device", nil, "a device `SPEC`: sim:NAME, twin:FILE, or a lab device such as lab-07/cuda:0")
	compare := flags.String("compare", "", "report the error against the exact product, or against a second device `SPEC`")
	flags.Lookup("compare").NoOptDefVal = exactReference
	instruction := flags.String("compare-instruction", "", "the `NAME` of the second device's instruction (default --instruction)")
	gemmFlags(cmd, &job)
	rounding, filter, format, state := roundInputsFlag(cmd), opFlags(cmd), formatFlag(cmd), stateFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		reference, files := gemmReference(*compare, args)
		switch {
		case len(files) != 2 && len(files) != 3 || slices.Contains(files, ""):
			return errors.New(`name the files A.npy and B.npy, and C.npy if there is one; see "tcprobe gemm --help"`)
		case len(*specs) != 1:
			return errors.New("name one device, such as --device sim:a100 or --device lab-07/cuda:0; a second one goes after --compare")
		case job.D == "" && reference == "":
			return errors.New("name a file for the product, such as -o D.npy, or ask only for its error with --compare")
		case job.D == "-":
			return errors.New("the product cannot go to standard output: name a file, such as -o D.npy")
		case *instruction != "" && (reference == "" || reference == exactReference):
			return errors.New("--compare-instruction needs a second device, such as --compare sim:h100")
		}
		first, err := gemmTwin(cmd, *state, (*specs)[0], *filter)
		if err != nil {
			return err
		}
		files = append(files, "")
		job.A, job.B, job.C = files[0], files[1], files[2]
		job.Twin, job.RoundInputs, job.Exact = first, *rounding, reference == exactReference
		if reference != "" && !job.Exact {
			same := first.Filter()
			same.Instruction = cmp.Or(*instruction, filter.Instruction)
			if job.Second, err = gemmTwin(cmd, *state, reference, same); err != nil {
				return fmt.Errorf("--compare: %w", err)
			}
		}
		return runGemm(cmd, job, *format)
	}
	return cmd
}

// gemmFlags adds the flags that go straight into the job.
func gemmFlags(cmd *cobra.Command, job *gemmfiles.Job) {
	flags := cmd.Flags()
	flags.StringVarP(&job.D, "output", "o", "", "the `FILE` to write D to, as .npy or .safetensors")
	flags.BoolVar(&job.TransposeB, "transpose-b", false, "B is stored as (n, k), as the weight of a linear layer is")
	flags.StringVar(&job.SA, "scale-a", "", "the `FILE` of A's block scales, whose shape is A's with k divided by the scale block")
	flags.StringVar(&job.SB, "scale-b", "", "the `FILE` of B's block scales, likewise")
	flags.BoolVar(&job.Packed, "packed", false, "raw e2m1 bytes hold two numbers each, the low half first")
	flags.IntVar(&job.Chunk, "chunk", 0, "add k in chunks of `N` products, and sum those and then C in fp32, as fp8 libraries do with 128")
	flags.Var(&parsed{kind: "F", set: func(text string) (err error) {
		job.Cast, err = mma.ParseFormat(text)
		return err
	}}, "cast", "round D to nearest even in this format, as a library's output is")
	flags.Var(&parsed{kind: "PLAN", set: func(text string) error {
		plan, err := twin.ParsePlan(text)
		job.Plan = &plan
		return err
	}}, "plan", `how a library cuts k and joins the parts, such as "split(3, tile=64, sum=bf16), cast=bf16"`)
}

// gemmReference takes the value of --compare out of the arguments. The flag parser leaves it there when a space
// comes before it, because the value is optional. It is the argument that neither is a file nor has the name of one.
func gemmReference(compare string, args []string) (reference string, files []string) {
	i := slices.IndexFunc(args, func(arg string) bool { return !tensor.IsSpec(arg) })
	if compare == exactReference && i >= 0 && len(args) > 2 {
		compare, args = args[i], slices.Delete(slices.Clone(args), i, i+1)
	}
	if strings.EqualFold(compare, exactReference) {
		compare = exactReference
	}
	return compare, args
}

func gemmTwin(cmd *cobra.Command, state, spec string, filter mma.OpFilter) (*gemm.Twin, error) {
	t, err := findTwin(cmd.Context(), state, spec, filter)
	info := gemm.Info{
		Name: t.Device, Simulated: true, Op: t.Op, Note: t.Note, Caveat: t.Caveat,
		Advice: t.Rivals.String(), LibrariesDiffer: t.Rivals.Misleads(),
	}
	return &gemm.Twin{Info: info, Model: t.Model, Plan: t.Plan}, err
}

// printTwinCommand is the other half of [gemm.Lab], which may be of another release.
func printTwinCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "print-twin", Short: "Print a twin on behalf of the library", Hidden: true, Args: cobra.NoArgs}
	spec, mode, state := cmd.Flags().String("device", "", ""), cmd.Flags().String("mode", "{}", ""), stateFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var filter mma.OpFilter
		if err := json.Unmarshal([]byte(*mode), &filter); err != nil {
			return err
		}
		t, err := gemmTwin(cmd, *state, *spec, filter)
		if err != nil {
			return err
		}
		return printJSON(cmd.OutOrStdout(), t)
	}
	return cmd
}

func runGemm(cmd *cobra.Command, job gemmfiles.Job, format string) error {
	const steps = 1000
	bar := newProgress("multiplying", steps)
	job.Progress = func(share float64) { _ = bar.Set(int(share * steps)) }
	job.Warn = func(warning string) {
		_ = bar.Clear()
		cmd.PrintErrln("tcprobe: warning:", text.Line(warning))
	}
	job.Slow = func(why string) {
		cmd.PrintErrf("tcprobe: note: %s, so the scalar twin does the work. It gives the same bits, and takes some hundreds of times as long\n", why)
	}
	report, err := job.Run(cmd.Context())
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
