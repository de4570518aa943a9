package twin

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
)

// Library is the word for the Instruction of a filter that chooses what libraries such as cuBLAS and hipBLASLt use
// for each of the formats. [Instructions] and [GPU.Pick] know the word; the methods of a filter do not.
const Library = "library"

// libraryFamilies lists what libraries prefer: the newest kind of instruction that a unit has for the formats.
var libraryFamilies = []string{"tcgen05", "wgmma", "mfma", "mma", "wmma", "tdpbf16ps", "bfmmla"}

// Instructions is what a device has for a user to choose among.
type Instructions struct {
	Ops []mma.Op
	// Card, if it is known, is a name for [Lookup] or one of NVIDIA's targets, such as "sm_110". It shows what
	// libraries use even if that is not among Ops, as with an old driver or the results of a partial run.
	Card string
}

// Library returns the op that libraries use for the formats, scales and sparsity of another: the longest shape of their
// family, or of the only family that there is. It need not be among Ops. ok is false if it is not known.
func (in Instructions) Library(like mma.Op) (op mma.Op, ok bool) {
	ops := in.Ops
	if all := opsOfCard(in.Card); slices.ContainsFunc(all, func(o mma.Op) bool { return sameFormats(o, like) }) {
		ops = all
	}
	rank := func(o mma.Op) int {
		if i := slices.Index(libraryFamilies, o.Mode.Family()); i >= 0 {
			return i
		}
		return len(libraryFamilies)
	}
	families := map[string]bool{}
	for _, o := range ops {
		if !sameFormats(o, like) {
			continue
		}
		if families[o.Family()] = true; op.K == 0 || rank(o) < rank(op) || rank(o) == rank(op) && o.K > op.K {
			op = o
		}
	}
	if rank(op) == len(libraryFamilies) && len(families) != 1 {
		return mma.Op{}, false
	}
	return op, true
}

func sameFormats(x, y mma.Op) bool { return x.In == y.In && x.Out == y.Out && x.Variant == y.Variant }

// asksForLibrary reports whether a filter has the word [Library], and no instruction has that name.
func (in Instructions) asksForLibrary(f mma.OpFilter) bool {
	isWord := func(name string) bool { return strings.EqualFold(name, Library) }
	return isWord(f.Instruction) && !slices.ContainsFunc(in.Ops, func(o mma.Op) bool { return isWord(o.Mode.Family()) })
}

// Matches is [mma.OpFilter.Matches] with the word [Library], which leaves out sparse ops.
func (in Instructions) Matches(f mma.OpFilter, op mma.Op) bool {
	if !in.asksForLibrary(f) {
		return f.Matches(op)
	}
	if f.Instruction = ""; op.Sparse != 0 || !f.Matches(op) {
		return false
	}
	used, _ := in.Library(op)
	return used == op
}

// Select is [mma.OpFilter.Select] with the word [Library].
func (in Instructions) Select(f mma.OpFilter) ([]mma.Op, error) {
	if !in.asksForLibrary(f) {
		return f.Select(in.Ops)
	}
	if used := slices.DeleteFunc(slices.Clone(in.Ops), func(op mma.Op) bool { return !in.Matches(f, op) }); len(used) > 0 {
		return used, nil
	}
	f.Instruction = ""
	others, err := f.Select(in.Ops)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, op := range others {
		if !slices.Contains(names, op.Instruction) {
			names = append(names, op.Instruction)
		}
	}
	why := "it is not known which instruction libraries use here"
	if used, ok := in.Library(others[0]); ok && used.Sparse == 0 {
		why = fmt.Sprintf("libraries use %v, which is not among the modes at hand", used)
	}
	return nil, errors.New(why + ": name one of " + strings.Join(names, ", "))
}

// Pick is [mma.OpFilter.Pick] with the word [Library].
func (in Instructions) Pick(f mma.OpFilter) (mma.Op, error) {
	if !in.asksForLibrary(f) {
		return f.Pick(in.Ops)
	}
	used, err := in.Select(f)
	if err != nil {
		return mma.Op{}, err
	}
	f.Instruction = ""
	return f.Pick(used)
}

// Pick returns the entry of the one op that a filter selects. Its Instruction may be [Library].
func (g GPU) Pick(f mma.OpFilter) (Entry, error) {
	g = g.With(f)
	op, err := Instructions{Ops: g.Ops()}.Pick(f)
	e, _ := g.EntryOp(op)
	return e, err
}
