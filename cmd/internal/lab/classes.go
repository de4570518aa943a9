package lab

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/twin"
)

// Group holds devices that have the same modes, and the same class in each.
// Real groups are named A, B, C and so on; simulated ones S1, S2, S3.
type Group struct {
	Name      string
	Index     int // in Lab.Groups
	Simulated bool
	Devices   []*Device
}

// Partition divides the devices that have one mode into classes.
type Partition struct {
	mma.Op
	Classes  []*Class
	Unstable []*Device // they belong to no class
}

// Class holds devices with the same fingerprint in one mode, and with no witness between their verified twins. Real and
// simulated devices never share one.
type Class struct {
	// First is the first group that has this class. It gives the class its name.
	First       *Group
	Fingerprint probes.Fingerprint
	Devices     []*Device
	// Twins numbers, from 1, the classes into which witnesses divide one fingerprint. It is 0 if they do not, and for
	// the class of that fingerprint's devices that have no verified twin.
	Twins int
}

// differs reports whether the devices of two classes are known to give different bits.
func (c *Class) differs(other *Class) bool {
	return c.Fingerprint != other.Fingerprint || c.Twins != other.Twins && c.Twins != 0 && other.Twins != 0
}

// Name is the name of the class, which holds within its mode only.
func (c *Class) Name() string { return c.First.Name }

// classKey is equal for the results of one class.
type classKey struct {
	mode        mma.Op
	simulated   bool
	fingerprint probes.Fingerprint
	twins       int
}

// result is a result that real devices share, or else simulated ones.
type result struct {
	*probes.Result
	simulated bool
}

// divideByTwins returns the [Class.Twins] of each result. It compares only distinct twins that have one fingerprint.
func (l *Lab) divideByTwins() map[result]int {
	numbers, results, twins := map[result]int{}, map[classKey][]result{}, map[classKey][]twin.Model{}
	for _, d := range l.Devices {
		for _, m := range d.Modes {
			r := result{m.Result, d.Simulated}
			if _, seen := numbers[r]; seen || d.Revoked {
				continue
			}
			numbers[r] = 0
			if t, ok := verifiedTwin(m.Result); ok {
				k := classKey{m.Op(), d.Simulated, m.Fingerprint, 0}
				if results[k] = append(results[k], r); !slices.ContainsFunc(twins[k], simplified(t).Equal) {
					twins[k] = append(twins[k], simplified(t))
				}
			}
		}
	}
	for k, alike := range results {
		if sets := divide(twins[k]); len(sets) > 1 {
			for _, r := range alike {
				numbers[r] = 1 + slices.IndexFunc(sets, func(set []twin.Model) bool { return slices.ContainsFunc(set, simplified(*r.Twin).Equal) })
			}
		}
	}
	return numbers
}

func (l *Lab) classify() {
	twins := l.divideByTwins()
	l.group(twins)
	partitions, classes := map[mma.Op]*Partition{}, map[classKey]*Class{}
	for _, g := range l.Groups {
		for _, d := range g.Devices {
			for i, m := range d.Modes {
				p := partitions[m.Op()]
				if p == nil {
					p = &Partition{Op: m.Op()}
					partitions[m.Op()], l.Modes = p, append(l.Modes, p)
				}
				if m.Verification.Status == probes.Unstable {
					p.Unstable = append(p.Unstable, d)
				}
				if !repeatable(m.Result) {
					continue
				}
				k := classKey{m.Op(), d.Simulated, m.Fingerprint, twins[result{m.Result, d.Simulated}]}
				c := classes[k]
				if c == nil {
					c = &Class{First: g, Fingerprint: m.Fingerprint, Twins: k.twins}
					classes[k], p.Classes = c, append(p.Classes, c)
				}
				d.Modes[i].Class, c.Devices = c, append(c.Devices, d)
			}
		}
	}
	slices.SortFunc(l.Modes, func(x, y *Partition) int { return CompareModes(x.Op, y.Op) })
}

func (l *Lab) group(twins map[result]int) {
	groups := map[string]*Group{}
	for i, d := range l.Devices {
		if d.Revoked || len(d.Modes) == 0 {
			continue
		}
		key := strconv.AppendBool(nil, d.Simulated)
		for _, m := range d.Modes {
			key = fmt.Appendf(key, "%q %d %d %d %d %d %d %d %d %d %q", m.Instruction, m.In, m.Out, m.K, m.InB, m.Scale, m.ScaleBlock, m.Sparse,
				twins[result{m.Result, d.Simulated}], m.Fingerprint.Version, m.Fingerprint.Hash)
			if !repeatable(m.Result) {
				key = fmt.Appendf(key, "alone %d", i)
			}
		}
		if d.Group = groups[string(key)]; d.Group == nil {
			d.Group = &Group{Simulated: d.Simulated}
			groups[string(key)], l.Groups = d.Group, append(l.Groups, d.Group)
		}
		d.Group.Devices = append(d.Group.Devices, d)
	}
	slices.SortStableFunc(l.Groups, func(x, y *Group) int {
		return cmp.Or(strings.Compare(strconv.FormatBool(x.Simulated), strconv.FormatBool(y.Simulated)), len(y.Devices)-len(x.Devices))
	})
	simulated := 0
	for i, g := range l.Groups {
		if g.Index, g.Name = i, letters(i); g.Simulated {
			simulated++
			g.Name = "S" + strconv.Itoa(simulated)
		}
	}
}

// letters counts as spreadsheet columns do: A to Z, then AA.
func letters(i int) string {
	last := string(rune('A' + i%26))
	if i < 26 {
		return last
	}
	return letters(i/26-1) + last
}
