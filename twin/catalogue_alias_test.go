package twin

import (
	"strings"
	"testing"
)

func TestAnAliasSaysWhichTwinStandsIn(t *testing.T) {
	for name, twin := range map[string]string{
		"rtx3090": "rtx3060", "GeForce RTX 2080 Ti": "t4", "A10": "rtx3060", "l40s": "ada1000", "NVIDIA-H200": "h100", "rtx5070ti": "rtx5090",
		"gb10": "rtx5090", "b300": "b200", "gb300": "b200", "8060s": "w7900", "sm_89": "ada1000", "SM90a": "h100", "gfx942": "mi300x",
		"gfx1151": "w7900", "mi355x": "mi350x", "gfx908": "mi100",
	} {
		g, err := Lookup(name)
		want, _ := Lookup(twin)
		if err != nil || !strings.Contains(g.Name, "sim:"+twin+" stands in, as ") || len(g.Entries) != len(want.Entries) {
			t.Errorf("%s: got %q, %v", name, g.Name, err)
		}
		if again, err := Lookup(g.ID); err != nil || again.Name != g.Name {
			t.Errorf("%s has the ID %s, which gives %q, %v", name, g.ID, again.Name, err)
		}
	}
}

func TestNoNameMeansTwoCards(t *testing.T) {
	seen := map[string]bool{}
	for _, g := range Catalogue() {
		seen[g.ID] = true
	}
	for _, k := range kinships {
		for name := range strings.SplitSeq(k.names, ", ") {
			if seen[key(name)] {
				t.Errorf("%s is there twice", name)
			}
			seen[key(name)] = true
		}
	}
}

func TestAnUnknownNameGetsAdvice(t *testing.T) {
	for name, want := range map[string]string{
		"rtx3009": "did you mean sim:rtx3090?", "h10": "did you mean sim:h100?", "4090": "did you mean sim:rtx4090?",
		"A100-80GB": "did you mean sim:a100?", "gtx1660": "no tensor cores", "m4": "no twin of its architecture",
		"rx7900": "did you mean sim:rx7900gre or sim:rx7900xt or sim:rx7900xtx?", "H100 PCIe": "did you mean sim:h100?",
		"rtc4090": "did you mean sim:rtx4090?", "rtx6090": `"rtx6090": use`, "mi400": `"mi400": use`, "x100": `"x100": use`, "a770": `"a770": use`,
		"": `"": use one of sim:v100`, "toaster": `"toaster": use one of`, strings.Repeat("x", 1<<20): "use one of",
	} {
		if _, err := Lookup(name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20s: got %v, want %q", name, err, want)
		}
	}
}
