package execunit

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// Limits on what a unit says.
const (
	maxLine        = 8 << 20 // bytes: twice the answer to the largest request
	maxModes       = 256
	maxName        = 200 // bytes
	maxInstruction = 64  // bytes
)

const (
	exampleGreeting = `{"name": "my-npu", "modes": [{"instruction": "dot", "in": "fp16", "out": "fp32", "k": 2}]}`
	exampleReply    = `{"d": [1073741824]}`
)

// greeting is a unit's first line.
type greeting struct {
	name      string
	simulated bool
	modes     []mma.Op
}

// refusal is the error that a unit answered with.
type refusal string

func (r refusal) Error() string { return "it says " + excerpt([]byte(r), 1000) }

func parseGreeting(line []byte) (greeting, error) {
	var wire struct {
		Name      string            `json:"name"`
		Simulated bool              `json:"simulated"`
		Modes     []json.RawMessage `json:"modes"`
	}
	if err := decodeLine(line, &wire, exampleGreeting); err != nil {
		return greeting{}, err
	}
	g := greeting{name: strings.TrimSpace(wire.Name), simulated: wire.Simulated}
	switch {
	case len(wire.Modes) == 0 || len(wire.Modes) > maxModes:
		return greeting{}, fmt.Errorf("it has %d modes, but must have 1 to %d, as in %s", len(wire.Modes), maxModes, exampleGreeting)
	case g.name == "" || len(g.name) > maxName:
		return greeting{}, fmt.Errorf("it needs a name of 1 to %d bytes, as in %s", maxName, exampleGreeting)
	}
	for i, raw := range wire.Modes {
		mode, err := parseMode(raw, g.modes)
		if err != nil {
			return greeting{}, fmt.Errorf("mode %d, %s, is not valid: %w", i, excerpt(raw, 120), err)
		}
		g.modes = append(g.modes, mode)
	}
	return g, nil
}

func parseMode(raw []byte, earlier []mma.Op) (mma.Op, error) {
	var mode mma.Op
	if err := json.Unmarshal(withoutOwnNotes(raw), &mode); err != nil {
		return mode, plainly(err)
	}
	if mode.InB == mode.In {
		mode.InB = 0
	}
	if len(mode.Instruction) > maxInstruction {
		return mode, fmt.Errorf("the name of an instruction has at most %d bytes", maxInstruction)
	}
	same := func(m mma.Op) bool {
		return strings.EqualFold(m.Instruction, mode.Instruction) && m.In == mode.In && m.Out == mode.Out && m.Variant == mode.Variant
	}
	if i := slices.IndexFunc(earlier, same); i >= 0 {
		return mode, fmt.Errorf("mode %d has the same instruction and formats, so give one of them another name", i)
	}
	// A long row is a whole call, of which probing finds the instruction and the plan.
	short := mode
	if mode.K > probes.MaxCallK {
		return mode, fmt.Errorf("k is at most %d", probes.MaxCallK)
	} else if mode.Variant == (mma.Variant{InB: mode.InB}) {
		short.K = min(mode.K, mma.MaxK)
	}
	return mode, short.Validate()
}

// withoutOwnNotes drops "scale" and "sparse" where they say that a mode is plain in other words than ours, as a
// program that was written before they had a meaning may do.
func withoutOwnNotes(mode []byte) []byte {
	var fields map[string]json.RawMessage
	if json.Unmarshal(mode, &fields) != nil {
		return mode
	}
	for _, key := range []string{"scale", "sparse"} {
		if slices.Contains([]string{"false", "0", "1", "1.0", `"none"`}, string(fields[key])) {
			delete(fields, key)
		}
	}
	mode, _ = json.Marshal(fields)
	return mode
}

func encodeRequest(mode int, batch mma.ScaledBatch) []byte {
	line := fmt.Appendf(nil, `{"mode":%d,"a":`, mode)
	line = append(appendRows(line, batch.A, batch.K), `,"b":`...)
	line = appendRows(line, batch.B, batch.K)
	if len(batch.SA) > 0 {
		scales := len(batch.SA) / batch.Len()
		line = appendRows(append(line, `,"sa":`...), batch.SA, scales)
		line = appendRows(append(line, `,"sb":`...), batch.SB, scales)
	}
	return append(appendList(append(line, `,"c":`...), batch.C), "}\n"...)
}

func appendRows(line []byte, numbers []uint64, k int) []byte {
	separator := byte('[')
	for row := range slices.Chunk(numbers, k) {
		line, separator = appendList(append(line, separator), row), ','
	}
	return append(line, ']')
}

func appendList(line []byte, numbers []uint64) []byte {
	separator := byte('[')
	for _, n := range numbers {
		line, separator = strconv.AppendUint(append(line, separator), n, 10), ','
	}
	return append(line, ']')
}

// parseReply reads n patterns. It takes each from its text, so that no digit is lost and null is not read as 0.
func parseReply(line []byte, out mma.Format, n int) ([]uint64, error) {
	var wire struct {
		D []json.RawMessage `json:"d"`
	}
	if err := decodeLine(line, &wire, exampleReply); err != nil {
		return nil, err
	}
	if wire.D == nil {
		return nil, fmt.Errorf(`its answer %s has no "d": it must look like %s`, excerpt(line, 120), exampleReply)
	}
	if len(wire.D) != n {
		return nil, fmt.Errorf("it must return one result for each vector, but returned %d for %d", len(wire.D), n)
	}
	d := make([]uint64, n)
	for i, raw := range wire.D {
		var err error
		d[i], err = strconv.ParseUint(string(raw), 10, 64)
		switch {
		case errors.Is(err, strconv.ErrSyntax):
			one, _ := out.Round(1)
			return nil, fmt.Errorf("d[%d] is %s, but a result is a bit pattern written as an unsigned integer: 1.0 in %v is %d",
				i, excerpt(raw, 40), out, one)
		case err != nil || !out.Fits(d[i]):
			return nil, fmt.Errorf("d[%d] is %s, which does not fit the %d bits of %v", i, excerpt(raw, 40), out.Bits(), out)
		}
	}
	return d, nil
}

func isReply(line []byte) bool {
	var fields map[string]json.RawMessage
	return json.Unmarshal(line, &fields) == nil && fields["d"] != nil
}

// decodeLine reads a JSON object into v, unless the object reports an error.
func decodeLine(line []byte, v any, example string) error {
	line = bytes.TrimPrefix(line, []byte("\ufeff"))
	var failure struct {
		Error any `json:"error"`
	}
	if err := json.Unmarshal(line, &failure); err != nil {
		return fmt.Errorf("it printed %s, which is not a JSON object on one line such as %s; logs belong on standard error",
			excerpt(line, 120), example)
	}
	if failure.Error != nil && failure.Error != "" {
		return refusal(fmt.Sprint(failure.Error))
	}
	if err := json.Unmarshal(line, v); err != nil {
		return fmt.Errorf("%w, as in %s", plainly(err), example)
	}
	return nil
}

// plainly rewords an error that would name a Go type.
func plainly(err error) error {
	var wrong *json.UnmarshalTypeError
	if !errors.As(err, &wrong) {
		return err
	}
	field := wrong.Field[strings.LastIndexByte(wrong.Field, '.')+1:]
	if field == "" {
		return errors.New("it must be an object")
	}
	want := map[string]string{
		"d": "a list", "modes": "a list", "k": "a whole number", "scale_block": "a whole number", "simulated": "true or false",
		"scale": `a string such as "ue8m0"`, "sparse": `a string such as "2:4"`,
	}[field]
	return fmt.Errorf("%q must be %s", field, cmp.Or(want, "a string"))
}

// excerpt shows the start of a unit's words, safe to print and with its JSON still readable.
func excerpt(words []byte, limit int) string {
	if len(words) > limit {
		words = append(words[:limit:limit], "…"...)
	}
	return "`" + text.Line(string(words)) + "`"
}
