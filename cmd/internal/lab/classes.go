package lab

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// Group holds devices that have the same modes, and the same fingerprint in each.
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

// Class holds devices with the same fingerprint in one mode. Real and simulated devices never share one.
type Class struct {
	// First is the first group that has this class. It gives the class its name.
	First       *Group
	Fingerprint probes.Fingerprint
	Devices     []*Device
}

// Name is the name of the class, which holds within its mode only.
func (c *Class) Name() string { return c.First.Name }

func (l *Lab) classify() {
	l.group()
	type key struct {
		mode        mma.Op
		simulated   bool
		fingerprint probes.Fingerprint
	}
	partitions, classes := map[mma.Op]*Partition{}, map[key]*Class{}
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
				k := key{m.Op(), d.Simulated, m.Fingerprint}
				c := classes[k]
				if c == nil {
					c = &Class{First: g, Fingerprint: m.Fingerprint}
					classes[k], p.Classes = c, append(p.Classes, c)
				}
				d.Modes[i].Class, c.Devices = c, append(c.Devices, d)
			}
		}
	}
	slices.SortFunc(l.Modes, func(x, y *Partition) int { return CompareModes(x.Op, y.Op) })
}

func (l *Lab) group() {
	groups := map[string]*Group{}
	for i, d := range l.Devices {
		if d.Revoked || len(d.Modes) == 0 {
			continue
		}
		key := strconv.AppendBool(nil, d.Simulated)
		for _, m := range d.Modes {
			key = fmt.Appendf(key, "%q %d %d %d %d %d %d %d %d %q", m.Instruction, m.In, m.Out, m.K, m.InB, m.Scale, m.ScaleBlock, m.Sparse,
				m.Fingerprint.Version, m.Fingerprint.Hash)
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
