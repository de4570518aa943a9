package kernel

import (
	"fmt"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

// Entry is the name of every kernel.
const Entry = "multiply"

// Input is one array that a kernel reads. It holds the matrix of one group of threads after another.
type Input struct {
	Name string
	*Layout
}

// Inputs lists the arrays whose addresses are a kernel's first parameters.
func (l *Layouts) Inputs() (inputs []Input) {
	for _, in := range []Input{{"A", &l.A}, {"B", &l.B}, {"C", &l.C}, {"E", &l.E}, {"SA", &l.SA}, {"SB", &l.SB}} {
		if in.Bytes > 0 {
			inputs = append(inputs, in)
		}
	}
	return inputs
}

// PTX returns the text of a build, which computes D = AB + C once. It is plain ASCII, which is all that the assembler
// reads. After the inputs, its parameters are the address of D, and that of a 32-bit word for each group, where it
// writes the number of its SM.
func (k Kernel) PTX(build Build) string {
	s := k.newSource(build, 1)
	s.once = true
	s.family.open(s)
	s.family.start(s, func(_ int, to fragment) {
		for i := range to.count {
			s.do("mov.b%d %s, %s", to.bits, to.at(i), s.c.at(i))
		}
	})
	s.family.issue(s, func() { s.family.multiply(s, 1) })
	s.family.finish(s, func(d fragment) { s.store("D", d) })
	return s.end("D", "SM")
}

// family writes the parts of a kernel in which instructions differ. A kernel keeps several copies of the accumulator
// if it is to be timed.
type family interface {
	// open makes A, B and the scales ready.
	open(s *source)
	// start begins each copy of the accumulator with what set puts into the registers that it is given.
	start(s *source, set func(n int, to fragment))
	// issue writes body for the threads that multiply.
	issue(s *source, body func())
	// multiply adds AB to every copy so many times, and waits for that.
	multiply(s *source, times int)
	// finish passes the registers of each copy to use.
	finish(s *source, use func(d fragment))
	close(s *source)
}

// source is a kernel being written.
type source struct {
	Kernel
	Layouts
	build  Build
	family family
	copies int
	once   bool // it multiplies one time, and is not to be timed
	c      fragment

	declarations, body strings.Builder
	labels             int
}

func (k Kernel) newSource(build Build, copies int) *source {
	s := &source{Kernel: k, Layouts: k.Layouts(), build: build, copies: copies}
	s.family = map[string]family{"wmma": &warp{}, "mma": &warp{}, "wgmma": &warpGroup{}, "tcgen05": &tensorMemory{}}[k.Mode.Family()]
	s.declare(".reg .b32 %%block, %%threads, %%local, %%thread, %%group, %%word")
	s.declare(".reg .b64 %%address")
	s.declare(".reg .pred %%p")
	s.do("mov.u32 %%block, %%ctaid.x")
	s.do("mov.u32 %%threads, %%ntid.x")
	s.do("mov.u32 %%local, %%tid.x")
	s.do("mad.lo.u32 %%thread, %%block, %%threads, %%local")
	if k.Groups() > 1 {
		s.do("shr.u32 %%group, %%thread, 5")
	} else {
		s.do("mov.u32 %%group, %%block")
	}
	s.c = s.load("C", s.C, k.Out)
	return s
}

// end returns the whole text, given the parameters that follow the inputs.
func (s *source) end(more ...string) string {
	s.family.close(s)
	s.address("SM", "group", 4)
	s.do("mov.u32 %%word, %%smid")
	s.do("st.global.u32 [%%address], %%word")
	var parameters []string
	for _, in := range s.Inputs() {
		parameters = append(parameters, in.Name)
	}
	return fmt.Sprintf("// %s\n.version %d.%d\n.target %s\n.address_size 64\n\n.visible .entry %s(.param .u64 %s)\n{\n%s\n%s\tret;\n}\n",
		strings.Replace(s.Op.String(), "→", " to ", 1), s.build.PTX/10, s.build.PTX%10, s.build.Target(),
		Entry, strings.Join(append(parameters, more...), ", .param .u64 "), &s.declarations, &s.body)
}

func (s *source) declare(format string, args ...any) {
	fmt.Fprintf(&s.declarations, "\t"+format+";\n", args...)
}
func (s *source) do(format string, args ...any) { fmt.Fprintf(&s.body, "\t"+format+";\n", args...) }

func (s *source) newLabel(name string) string {
	s.labels++
	return fmt.Sprint(name, s.labels)
}

func (s *source) mark(label string) { s.body.WriteString(label + ":\n") }

// below writes body for the first threads of a block.
func (s *source) below(threads int, body func(skip string)) {
	skip := s.newLabel("skip")
	s.do("setp.lt.u32 %%p, %%local, %d", threads)
	s.do("@!%%p bra %s", skip)
	body(skip)
	s.mark(skip)
}

// address points %address at the part of a parameter's array that belongs to this group or thread.
func (s *source) address(parameter, index string, stride int) {
	s.body.WriteString("\n")
	s.do("ld.param.u64 %%address, [%s]", parameter)
	s.do("cvta.to.global.u64 %%address, %%address")
	s.do("mad.wide.u32 %%address, %%%s, %d, %%address", index, stride)
}

// fragment is the registers in which a thread holds its part of one matrix.
type fragment struct {
	name               string
	first, count, bits int
}

func (r fragment) at(i int) string { return fmt.Sprintf("%%%s%d", r.name, r.first+i) }

// part returns the nth of the equal parts of a fragment that are each as long as another.
func (r fragment) part(n int, like fragment) fragment {
	return fragment{r.name, n * like.count, like.count, r.bits}
}

// String lists the registers, such as "{%a0, %a1}".
func (r fragment) String() string {
	names := make([]string, r.count)
	for i := range names {
		names[i] = r.at(i)
	}
	return "{" + strings.Join(names, ", ") + "}"
}

func (s *source) fragment(name string, count, bits int) fragment {
	s.declare(".reg .b%d %%%s<%d>", bits, name, count)
	return fragment{name, 0, count, bits}
}

// load reads this thread's fragment of a parameter's matrix.
func (s *source) load(parameter string, l Layout, f mma.Format) fragment {
	name, bits := strings.ToLower(parameter), max(f.Bits(), 32)
	count := 8 * l.Bytes / (Threads / s.Groups()) / bits
	if s.Mode.Family() == "wmma" {
		return s.loadWMMA(name, l, f, count, bits)
	}
	r := s.fragment(name, count, bits)
	s.address(parameter, "thread", count*bits/8)
	for i := range count {
		s.do("ld.global.b%d %s, [%%address+%d]", bits, r.at(i), i*bits/8)
	}
	return r
}

// store writes this thread's fragment of a matrix that is laid out as C.
func (s *source) store(parameter string, d fragment) {
	if s.Mode.Family() == "wmma" {
		s.address(parameter, "group", s.C.Bytes)
		s.do("wmma.store.d.sync.aligned.row.%s.global.%s [%%address], %v, %d", s.shape(s.N), typeName(s.Out), d, s.C.Length)
		return
	}
	s.address(parameter, "thread", d.count*d.bits/8)
	for i := range d.count {
		s.do("st.global.b%d [%%address+%d], %s", d.bits, i*d.bits/8, d.at(i))
	}
}

func (k Kernel) shape(n int) string { return fmt.Sprintf("m%dn%dk%d", k.M, n, k.K) }

// types names the types of D, A and B.
func (k Kernel) types() string { return typeName(k.Out) + "." + typeName(k.In) + "." + typeName(k.B()) }

func typeName(f mma.Format) string { return strings.Replace(f.String(), "fp", "f", 1) }

// accumulators is the part of a family that keeps its copies of the accumulator in registers.
type accumulators struct{ d fragment }

func (f *accumulators) start(s *source, set func(int, fragment)) {
	f.d = s.fragment("d", s.copies*s.c.count, s.c.bits)
	for n := range s.copies {
		set(n, f.d.part(n, s.c))
	}
}

func (*accumulators) issue(_ *source, body func()) { body() }

func (f *accumulators) finish(s *source, use func(fragment)) {
	for n := range s.copies {
		use(f.d.part(n, s.c))
	}
}

func (*accumulators) close(*source) {}
