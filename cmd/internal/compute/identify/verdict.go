package identify

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tcprobe/tcprobe/cmd/internal/files/vectorfile"
	"github.com/tcprobe/tcprobe/cmd/internal/number"
	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/internal/base/version"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
)

// Verdict is what a recording shows.
type Verdict struct {
	Device protocol.DeviceResult
	found  probes.Identification
}

// Identify finds the verdict.
func (r *Recording) Identify(ctx context.Context) (Verdict, error) {
	started := time.Now().UTC().Truncate(time.Second)
	found, err := probes.Identify(ctx, r.op, r.rows)
	if err != nil {
		return Verdict{}, err
	}
	result := found.Result
	if len(found.Misses) > 0 {
		result.Notes = append(result.Notes, r.missed(found))
	}
	const longest = 60
	name := []rune(text.Line(strings.ToValidUTF8(r.name(0), "?")))
	device := protocol.DeviceResult{
		Device:  protocol.Device{ID: "recording", Name: string(name[:min(len(name), longest)])},
		Version: version.String(), Time: started, Modes: []probes.Result{result},
	}
	return Verdict{device, found}, device.Validate()
}

// missed names the nearest twin, and the first rows that it gets wrong.
func (r *Recording) missed(found probes.Identification) string {
	const most = 12
	var rows []string
	for _, i := range found.Misses[:min(len(found.Misses), most)] {
		if rows = append(rows, strconv.Itoa(r.places[i].line)); len(r.paths) > 1 {
			rows[len(rows)-1] += " of file " + strconv.Itoa(r.places[i].file+1)
		}
	}
	if n := len(found.Misses) - most; n > 0 {
		rows = append(rows, fmt.Sprintf("and %d more", n))
	}
	twin, noun := "the nearest twin", "rows"
	if k := found.Nearest; k != nil {
		twin += fmt.Sprintf(", that of %s on sim:%s,", k.Instruction, k.GPU)
	}
	if len(rows) == 1 {
		noun = "row"
	}
	return fmt.Sprintf("%s misses %d of %s: %s %s", twin, len(found.Misses), number.Count(len(r.rows), "row"), noun, strings.Join(rows, ", "))
}

// Advice says how to learn more. settle is the file that [Verdict.WriteSettling] wrote, if any.
func (v Verdict) Advice(settle string) string {
	if settle != "" {
		return fmt.Sprintf("Run the vectors of %s on the unit, add its results as a column d, and give identify both files.", settle)
	}
	if v.found.Result.Call != nil {
		return "To verify this plan, probe the call through exec: or from Python."
	}
	if len(v.found.Misses) > 0 {
		return "Check --in and --out, and the rows that are missed. If the unit can run new vectors, probe it through exec: to learn the cause."
	}
	return "To settle what is left open, add --settle FILE: it writes vectors to run on the unit."
}

// WriteSettling writes the vectors that would settle what is left, as raw bits.
func (v Verdict) WriteSettling(ctx context.Context, path string) error {
	vectors, err := v.found.Settling(ctx)
	if err != nil {
		return err
	}
	op := v.found.Result.Op()
	var batch mma.ScaledBatch
	for _, vector := range vectors {
		batch.Append(op, vector)
	}
	return vectorfile.Output.Write(path, func(file io.Writer) error {
		w := bufio.NewWriter(file)
		fmt.Fprintln(w, strings.Join(slices.Concat(
			columns("a", op.K), columns("b", op.K), columns("sa", op.Scales()), columns("sb", op.Scales()), []string{"c"}), ","))
		for i := range batch.Len() {
			row := batch.Vector(i)
			for _, part := range []struct {
				mma.Format
				values []uint64
			}{{op.In, row.A}, {op.B(), row.B}, {mma.E4M3, row.SA}, {mma.E4M3, row.SB}} { // every scale has 8 bits
				for _, x := range part.values {
					fmt.Fprint(w, part.Hex(x), ",")
				}
			}
			fmt.Fprintln(w, op.Out.Hex(row.C))
		}
		return w.Flush()
	})
}

func columns(prefix string, n int) (names []string) {
	for i := range n {
		names = append(names, prefix+strconv.Itoa(i+1))
	}
	return names
}
