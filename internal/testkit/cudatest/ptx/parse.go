// Package ptx interprets the subset of PTX that tcprobe's kernels use, lane by lane, for the test double of the
// CUDA driver. It refuses whatever it does not know.
//
// It is a second reading of NVIDIA's PTX manual, and must share no code with package cuda.
package ptx

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// Module is a text with one kernel.
type Module struct {
	Version    int    // of PTX, times ten
	Target     int    // the compute capability, times ten
	Suffix     string // of the target: "", "a" or "f"
	Entry      string
	Parameters []string

	registers []register
	indices   map[register]int
	variables map[string]uint64 // the address of each in shared memory
	sharedEnd uint64
	steps     []step
	labels    map[string]int
}

type register struct {
	name string
	bits int
}

// step is one instruction, carried out by the active lanes of a warp.
type step struct {
	opcode  string
	guard   func(*warp, laneSet) laneSet // nil if it has no predicate
	label   string                       // where a branch goes
	aligned bool                         // all the lanes must take part
	do      func(*warp) error
}

var (
	comment = regexp.MustCompile(`//.*`)
	outline = regexp.MustCompile(`(?s)^\s*\.version (\d+)\.(\d)\s+\.target sm_(\d+)([af]?)\s+\.address_size 64\s+` +
		`\.visible \.entry (\w+)\((.*?)\)\s*\{(.*)\bret;\s*\}\s*$`)
	operandText = regexp.MustCompile(`\{[^}]*\}|[^,\s]+`)
	declaration = regexp.MustCompile(`^(%\w+)(?:<(\d{1,3})>)?$`)
)

// Parse reads a module.
func Parse(text string) (*Module, error) {
	if strings.ContainsFunc(text, func(r rune) bool { return r > '~' }) {
		return nil, errors.New("the text is not ASCII")
	}
	parts := outline.FindStringSubmatch(comment.ReplaceAllString(text, ""))
	if parts == nil {
		return nil, errors.New("expected .version, .target, .address_size 64, and one entry that ends with ret")
	}
	m := &Module{Suffix: parts[4], Entry: parts[5], indices: map[register]int{}, variables: map[string]uint64{}, labels: map[string]int{}}
	m.Version, _ = strconv.Atoi(parts[1] + parts[2])
	m.Target, _ = strconv.Atoi(parts[3])
	for parameter := range strings.SplitSeq(parts[6], ",") {
		name, ok := strings.CutPrefix(strings.TrimSpace(parameter), ".param .u64 ")
		if !ok {
			return nil, fmt.Errorf("unknown kind of parameter %q", parameter)
		}
		m.Parameters = append(m.Parameters, name)
	}
	for statement := range strings.SplitSeq(parts[7], ";") {
		if err := m.add(strings.Fields(statement)); err != nil {
			return nil, fmt.Errorf("%s: %w", strings.TrimSpace(statement), err)
		}
	}
	for _, s := range m.steps {
		if _, marked := m.labels[s.label]; s.do == nil && !marked {
			return nil, fmt.Errorf("there is no label %q", s.label)
		}
	}
	return m, nil
}

// add reads one statement, with the labels before it.
func (m *Module) add(words []string) error {
	for ; len(words) > 0 && strings.HasSuffix(words[0], ":"); words = words[1:] {
		m.labels[strings.TrimSuffix(words[0], ":")] = len(m.steps)
	}
	s := &instruction{module: m}
	if len(words) > 1 && strings.HasPrefix(words[0], "@") {
		s.predicate(words[0])
		words = words[1:]
	}
	if len(words) == 0 {
		return nil
	}
	s.opcode, s.operands = words[0], operandText.FindAllString(strings.Join(words[1:], " "), -1)
	if s.compile(); len(s.operands) > 0 {
		s.fail("too many operands")
	}
	return s.err
}

// instruction is a statement being read. Its methods take operands from the left, and keep the first error.
type instruction struct {
	module   *Module
	opcode   string
	guard    func(*warp, laneSet) laneSet
	operands []string
	err      error
}

func (s *instruction) fail(format string, args ...any) {
	if s.err == nil {
		s.err = fmt.Errorf(format, args...)
	}
}

func (s *instruction) emit(do func(*warp) error) *step {
	s.module.steps = append(s.module.steps, step{opcode: s.opcode, guard: s.guard, do: do})
	return &s.module.steps[len(s.module.steps)-1]
}

// expect reads an operand that the double knows in one form only.
func (s *instruction) expect(text string) {
	if got := s.next(); got != text {
		s.fail("expected %s, not %s", text, got)
	}
}

// predicate reads "@register" or "@!register".
func (s *instruction) predicate(text string) {
	name, negated := strings.CutPrefix(text[1:], "!")
	r := s.named(name, 1)
	s.guard = func(w *warp, among laneSet) (set laneSet) {
		for lane := range among.all() {
			set |= laneSet(plus(1, (w.registers[r][lane] == 1) != negated)) << lane
		}
		return set
	}
}

func (s *instruction) next() string {
	if len(s.operands) == 0 {
		s.fail("too few operands")
		return ""
	}
	operand := s.operands[0]
	s.operands = s.operands[1:]
	return operand
}

// needs checks the module's directives against the lowest that the manual allows for the instruction.
func (s *instruction) needs(version, target int) {
	if s.module.Version < version || s.module.Target < target {
		s.fail("needs PTX %d.%d and sm_%d", version/10, version%10, target)
	}
}

var typeBits = map[string]int{"b32": 32, "u32": 32, "f32": 32, "b64": 64, "u64": 64, "f64": 64, "pred": 1}

func (s *instruction) declare() {
	bits := typeBits[strings.TrimPrefix(s.next(), ".")]
	for len(s.operands) > 0 {
		parts := declaration.FindStringSubmatch(s.next())
		if parts == nil || bits == 0 {
			s.fail("unknown kind of register")
			return
		}
		if parts[2] == "" {
			s.add(register{parts[1], bits})
		}
		count, _ := strconv.Atoi(parts[2])
		for i := range count {
			s.add(register{parts[1] + strconv.Itoa(i), bits})
		}
	}
}

func (s *instruction) add(r register) {
	if _, again := s.module.indices[r]; again {
		s.fail("%s is declared twice", r.name)
	}
	s.module.indices[r], s.module.registers = len(s.module.registers), append(s.module.registers, r)
}

// named returns the index of a declared register of the given width.
func (s *instruction) named(name string, bits int) int {
	i, declared := s.module.indices[register{strings.TrimSpace(name), bits}]
	if !declared {
		s.fail("%q is not a %d-bit register", name, bits)
	}
	return i
}

func (s *instruction) register(bits int) int { return s.named(s.next(), bits) }

// vector reads so many registers in braces.
func (s *instruction) vector(count, bits int) (registers []int) {
	for name := range strings.SplitSeq(s.inside("{", "}"), ",") {
		registers = append(registers, s.named(name, bits))
	}
	if len(registers) != count {
		s.fail("expected %d registers, not %d", count, len(registers))
	}
	return registers
}

func (s *instruction) inside(left, right string) string {
	text, opened := strings.CutPrefix(s.next(), left)
	text, closed := strings.CutSuffix(text, right)
	if !opened || !closed {
		s.fail("expected an operand in %s%s", left, right)
	}
	return text
}

// value is what an operand holds in one lane.
type value func(w *warp, lane int) uint64

// source reads a register or a constant.
func (s *instruction) source(bits int) value {
	text := s.next()
	if n, err := strconv.ParseUint(text, 0, bits); err == nil {
		return func(*warp, int) uint64 { return n }
	}
	r := s.named(text, bits)
	return func(w *warp, lane int) uint64 { return w.registers[r][lane] }
}

// address reads "[register]" or "[register+offset]".
func (s *instruction) address(bits int) value {
	name, offsetText, hasOffset := strings.Cut(s.inside("[", "]"), "+")
	offset, err := strconv.ParseUint(offsetText, 10, 31)
	if hasOffset && err != nil {
		s.fail("bad offset %q", offsetText)
	}
	r := s.named(name, bits)
	return func(w *warp, lane int) uint64 { return w.registers[r][lane] + offset }
}
