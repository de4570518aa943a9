package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/cmd/internal/view/report"
	"github.com/tcprobe/tcprobe/internal/base/version"
	"github.com/tcprobe/tcprobe/internal/resultfile"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

func init() { commands = append(commands, pythonProbeCommand) }

// pythonProbeCommand is the other half of tcprobe.probe in the Python package. The two are built together, so what
// they say to each other is private. It writes lines of JSON: the op; for each batch its size, followed by a, b and c
// in 8 bytes a pattern, to which the answer is d; for each whole product the progress, followed by A, B and any C,
// to which the answer is D; and at last the report.
func pythonProbeCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "python-probe", Short: "Probe a function on behalf of the Python package", Hidden: true, Args: cobra.NoArgs}
	flags := cmd.Flags()
	filter, verify, seed := opFlags(cmd), verifyFlag(cmd), flags.Uint64("seed", 0, "")
	shape, named, takesC := flags.IntSlice("shape", nil, ""), flags.Bool("shape-named", false, ""), flags.Bool("takes-c", false, "")
	name, simulated, output := flags.String("name", "", ""), flags.Bool("simulated", false, ""), flags.String("output", "", "")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if len(*shape) != 3 {
			return errors.New("--shape must be m, k and n")
		}
		op := mma.Op{Mode: mma.Mode{Instruction: "call", In: filter.In, Out: filter.Out, K: (*shape)[1]}, Variant: mma.Variant{InB: filter.InB}}
		if filter.Scale != 0 {
			return errors.New("a function gets no scales: name the format of its elements, or write an exec: unit")
		} else if *seed >= 1<<53 {
			return errors.New("--seed must be below 2^53: copy it from a report")
		}
		unit := &pythonUnit{op: op, in: cmd.InOrStdin(), out: cmd.OutOrStdout()}
		library := unit.library(*shape, *takesC)
		if err := errors.Join(library.Validate(), resultfile.Output.Check(*output)); err != nil {
			return err
		}
		if err := json.NewEncoder(unit.out).Encode(op); err != nil {
			return err
		}
		r, err := unit.probe(cmd.Context(), library, *named, probes.Options{Verify: *verify, Seed: *seed})
		if err != nil {
			return err
		}
		label := fmt.Sprintf("%.40s", *name)
		d := protocol.Device{ID: "python:" + strings.Trim(label, "<>"), Name: label, Simulated: *simulated, OS: runtime.GOOS}
		result := protocol.DeviceResult{Device: d, Version: version.String(), Time: time.Now().UTC().Truncate(time.Second), Modes: []probes.Result{r}}
		return answerPython(cmd, []protocol.DeviceResult{result}, *output)
	}
	return cmd
}

func answerPython(cmd *cobra.Command, results []protocol.DeviceResult, output string) error {
	saving := resultfile.Save(output, results)
	var asText, asJSON bytes.Buffer
	l := lab.Local(results)
	r := report.Devices(l, l.Devices, false)
	if err := errors.Join(saving, r.Write(cmd.Context(), &asText, "text"), r.Write(cmd.Context(), &asJSON, "json")); err != nil {
		return err
	}
	return json.NewEncoder(cmd.OutOrStdout()).Encode(map[string]any{"text": asText.String(), "report": json.RawMessage(asJSON.Bytes())})
}

// pythonUnit sends its batches to the parent process.
type pythonUnit struct {
	op  mma.Op
	in  io.Reader
	out io.Writer
	mu  sync.Mutex
}

func (u *pythonUnit) Ops() []mma.Op     { return []mma.Op{u.op} }
func (u *pythonUnit) Modes() []mma.Mode { return mma.PlainModes(u.Ops()) }

func (u *pythonUnit) RunOp(ctx context.Context, op mma.Op, batch mma.ScaledBatch) ([]uint64, error) {
	return u.Run(ctx, op.Mode, batch.Batch)
}

func (u *pythonUnit) Run(_ context.Context, _ mma.Mode, batch mma.Batch) ([]uint64, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	w := bufio.NewWriter(u.out)
	fmt.Fprintf(w, "{\"vectors\": %d}\n", batch.Len())
	for _, patterns := range [][]uint64{batch.A, batch.B, batch.C} {
		_ = binary.Write(w, binary.LittleEndian, patterns) // Flush gives the error again
	}
	if err := w.Flush(); err != nil {
		return nil, err
	}
	d := make([]uint64, batch.Len())
	return d, binary.Read(u.in, binary.LittleEndian, d)
}
