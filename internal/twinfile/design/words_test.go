package design

import (
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/twin"
)

func TestAReportsWordsAreADesignsToo(t *testing.T) {
	const aligned = "extra_alignment_bits = 1\n"
	for reported, own := range map[string]string{
		"block_rounding = 'RNE'":                   "block_rounding = 'nearest_even'",
		"block_rounding = 'truncate'":              "block_rounding = 'toward_zero'",
		"block_rounding = 'RU'":                    "block_rounding = 'up'",
		"block_rounding = 'RD'":                    "block_rounding = 'down'",
		"block_rounding = 'RO'":                    "block_rounding = 'to_odd'",
		aligned + "alignment_rounding = 'RNA'":     aligned + "alignment_rounding = 'nearest_away'",
		aligned + "extra_carry_bits = '≥3'":        aligned,
		"overflow = 'as IEEE 754'":                 "overflow = 'ieee'",
		"zero_sign = 'underflow keeps sign'":       "zero_sign = 'underflow_keeps_sign'",
		"extra_alignment_bits = 'none lost'":       "",
		"alignment_floor = 'n/a'":                  "",
		"subnormal_in = 'no'":                      "subnormal_in = false",
		"rules.fused.result.rounding = 'Truncate'": "block_rounding = 'toward_zero'",
	} {
		if got, want := read(t, start+reported), read(t, start+own); !got.Equal(want) {
			t.Errorf("%s gives %+v, want %+v", reported, got, want)
		}
	}
}

func TestThePageExplainsEveryKey(t *testing.T) {
	page, err := os.ReadFile("../../../docs/designs.md")
	if err != nil {
		t.Fatal(err)
	}
	var explained string
	for line := range strings.Lines(string(page)) {
		if cells := strings.Split(line, "|"); len(cells) > 3 {
			explained += cells[1]
		}
	}
	keys := slices.DeleteFunc(slices.Concat(opKeys, orderKeys, arithmeticKeys, stagedKeys), func(key string) bool { return key == "rules" })
	for _, table := range []any{twin.Rules{}, twin.Stage{}, twin.Aligner{}, twin.Rounder{}} {
		for field := range reflect.TypeOf(table).Fields() {
			key, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			keys = append(keys, key)
		}
	}
	for _, key := range keys {
		if !strings.Contains(explained, "`"+key+"`") {
			t.Errorf("docs/designs.md has no row for %s", key)
		}
	}
}
