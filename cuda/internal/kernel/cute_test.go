package kernel

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
)

// cute holds the output of testdata/cute.cpp.
type cute struct {
	*testing.T
	lines map[string][]int
}

func compileCuTe(t *testing.T) cute {
	testenv.Long(t)
	include := os.Getenv("TCPROBE_CUTLASS_INCLUDE")
	if include == "" {
		testenv.Skip(t, "needs TCPROBE_CUTLASS_INCLUDE to list the folders of CUTLASS's headers and of those that they include")
	}
	t.Parallel()
	program := filepath.Join(t.TempDir(), "cute")
	compiler := exec.Command(testenv.Tool(t, "g++"), "-std=c++17", "-w", "-o", program, "testdata/cute.cpp")
	compiler.Env = append(os.Environ(), "CPLUS_INCLUDE_PATH="+include)
	if out, err := compiler.CombinedOutput(); err != nil {
		t.Fatalf("%v: %.4000s", err, out)
	}
	out, err := exec.Command(program).Output()
	if err != nil {
		t.Fatal(err)
	}
	c := cute{t, map[string][]int{}}
	for line := range strings.Lines(string(out)) {
		name, numbers, _ := strings.Cut(line, ": ")
		for _, word := range strings.Fields(numbers) {
			n, _ := strconv.Atoi(word)
			c.lines[name] = append(c.lines[name], n)
		}
	}
	return c
}

func (c cute) line(name string) []int {
	if c.lines[name] == nil {
		c.Fatalf("CuTe says nothing of %q", name)
	}
	return c.lines[name]
}

// each calls visit with the line and the place along it of each value of each thread of a matrix with so many lines.
func (c cute) each(name string, threads, lines int, visit func(thread, value, line, x int)) {
	indices := c.line(name)
	for i, index := range indices {
		visit(i/(len(indices)/threads), i%(len(indices)/threads), index%lines, index/lines)
	}
}

func (c cute) expect(k Kernel, what string, l Layout, line, x, bit int) {
	if got := l.Offsets[line*l.Length+x]; got != bit {
		c.Fatalf("%v: element %d of line %d of %s is at bit %d, but CuTe has %d", k.Op, x, line, what, got, bit)
	}
}

func TestLayoutsAndDescriptorsAgreeWithCuTe(t *testing.T) {
	c := compileCuTe(t)
	for _, k := range All() {
		switch family := k.Mode.Family(); {
		case !k.Written() || family == "wmma":
		case family == "mma":
			c.checkWarp(k)
		default:
			c.checkBlock(k)
		}
	}
	// The kernels and the double both put the scales of line n in lane n%32 of each quarter, and in column n/32.
	const lane = 1 << 16
	for i, offset := range c.line("tensor scales") {
		if scale, n, quarter := i%4, i/4%128, i/4/128; offset != 4*((32*quarter+n%32)*lane+n/32)+scale {
			t.Fatalf("scale %d of line %d is at %#x in quarter %d", scale, n, offset, quarter)
		}
	}
	// Row r of D is lane r, and the registers of thread t are neighbouring columns of lane t.
	for _, name := range []string{"tensor D", "tensor load"} {
		for i, offset := range c.line(name) {
			if offset != i/8*lane+i%8 {
				t.Fatalf("%s: element %d is at %#x", name, i, offset)
			}
		}
	}
	// A timing kernel takes the registers of a wide wgmma for copies of those of a narrow one.
	narrow := c.line("wgmma C")
	c.each("wide wgmma C", Threads, 64, func(thread, value, row, column int) {
		if narrow[4*thread+value%4] != row+column%8*64 || column/8 != value/4 {
			t.Fatalf("value %d of thread %d is in row %d, column %d", value, thread, row, column)
		}
	})
}

func (c cute) checkWarp(k Kernel) {
	l, container := k.Layouts(), k.container(k.In.Bits())
	name := fmt.Sprint(k.shape(k.N), " ", container)
	switch {
	case k.volta():
		name += " " + k.Out.String()
	case k.Sparse != 0 && container > 8:
		c.checkAmpereSparse(k, l)
		return
	case k.Sparse != 0:
		name = "sp " + name
		c.checkMetadata(k, l.E, name+" E", Lanes)
	}
	lanes := c.line(name + " lanes")
	for _, m := range []struct {
		name   string
		layout Layout
		format mma.Format
		half   bool
	}{{"A", l.A, k.In, k.Sparse != 0}, {"B", l.B, k.B(), false}, {"C", l.C, k.Out, false}} {
		bits, lines := k.container(m.format.Bits()), m.layout.Lines/k.Products()
		for product := range k.Products() {
			c.each(name+" "+m.name, len(lanes), lines, func(thread, value, line, x int) {
				if m.half { // CuTe counts the zeros too
					value, x = value/2, x/2
				}
				bit := (lanes[thread]+4*product)*m.layout.Bytes*8/Lanes + value*bits
				if m.format == mma.E2M1 && bits == 8 {
					bit += 2 // as fp4_shift_A and fp4_shift_B have it
				}
				c.expect(k, m.name, m.layout, product*lines+line, x, bit)
			})
		}
	}
	if k.Scale == 0 {
		return
	}
	// CuTe gives each scale to several lanes, of which a selector of 0 takes the first.
	for matrix, layout := range map[string]Layout{"SA": l.SA, "SB": l.SB} {
		first := map[int]int{}
		c.each(name+" "+matrix, Lanes, layout.Lines, func(lane, value, line, x int) {
			if _, seen := first[line]; !seen {
				first[line] = lane
			}
			c.expect(k, matrix, layout, line, x/k.ScaleBlock, 32*first[line]+value/k.ScaleBlock*8)
		})
	}
}

// checkMetadata looks at the first lane that holds each group of a row.
func (c cute) checkMetadata(k Kernel, e Layout, name string, threads int) {
	seen, group := map[[2]int]bool{}, k.Sparse.Group()
	c.each(name, threads, threads/2, func(lane, value, row, x int) {
		if lane < Lanes && x < k.K && x%group == 0 && !seen[[2]int{row, x}] {
			seen[[2]int{row, x}] = true
			c.expect(k, "E", e, row, x/group, 32*lane+value/group*4)
		}
	})
	if len(seen) != len(e.Offsets) {
		c.Errorf("%v: CuTe places %d of %d groups of metadata", k.Op, len(seen), len(e.Offsets))
	}
}

// checkAmpereSparse leaves out B, for which CuTe has no layout. The shape with the shorter k has the first registers.
func (c cute) checkAmpereSparse(k Kernel, l Layouts) {
	name := fmt.Sprint("warp group ", k.In.Bits())
	c.checkMetadata(k, l.E, name+" E", Threads)
	c.each(name+" A", Threads, 64, func(lane, value, row, x int) {
		if lane < Lanes && x < k.K {
			c.expect(k, "A", l.A, row, x/2, lane*l.A.Bytes*8/Lanes+value/2*k.In.Bits())
		}
	})
}

func (c cute) checkBlock(k Kernel) {
	l, family, bytes := k.Layouts(), k.Mode.Family(), c.line("shared")
	for name, m := range map[string]Layout{"A": l.A, "B": l.B} {
		// cuda.h says of its types 16U4_ALIGN16B and 16U6_ALIGN16B that the gap follows each 16 packed values.
		for i, perHalf := 0, k.K/2; i < len(m.Offsets); i++ {
			line, x := i/k.K, i%k.K
			bit := x/perHalf*128 + x%perHalf*m.Bits
			c.expect(k, name, m, line, x, 8*bytes[32*line+bit/8]+bit%8)
		}
	}
	if want := c.line(family + " descriptor")[0]; k.MatrixDescriptor() != uint64(want) {
		c.Errorf("%v has the matrix descriptor %#x, but CuTe has %#x", k.Op, k.MatrixDescriptor(), want)
	}
	if family == "wgmma" {
		c.each("wgmma C", Threads, k.M, func(thread, value, row, column int) {
			c.expect(k, "C", l.C, row, column, (4*thread+value)*k.Out.Bits())
		})
		return
	}
	name := fmt.Sprintf("%v %v %v%v", k.In, k.B(), k.Out, k.Scale)
	if k.packed() {
		name = strings.ReplaceAll(name, "e2m1", "packed e2m1")
	}
	if got := []int{int(k.InstructionDescriptor(k.N)), int(k.InstructionDescriptor(k.N * k.Copies()))}; !slices.Equal(got, c.line(name)) {
		c.Errorf("%v has the instruction descriptors %#x, but CuTe has %#x", k.Op, got, c.line(name))
	}
}
