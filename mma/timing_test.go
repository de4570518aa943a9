package mma

import (
	"reflect"
	"strings"
	"testing"
)

func TestLoad(t *testing.T) {
	op := Op{Mode{"x", E2M1, FP32, 1}, Variant{Scale: UE8M0, ScaleBlock: 1}}
	operands := ScaledBatch{Batch{1, []uint64{1, 2, 3}, []uint64{4, 5, 6}, []uint64{7, 8, 9}}, []uint64{10, 11, 12}, []uint64{13, 14, 15}}
	load := Load{Operands: operands, Steps: StepMultiple, Rounds: 1}
	want := ScaledVector{Vector{[]uint64{3}, []uint64{4}, 8}, []uint64{12}, []uint64{13}}
	if got := load.Vector(Chain{2, 0, 1}); !reflect.DeepEqual(got, want) || load.Check(op) != nil {
		t.Errorf("got %v and %v", got, load.Check(op))
	}
	for complaint, bad := range map[string]Load{
		"17 steps": {operands, 17, 1, false}, "0 rounds": {operands, 16, 0, false}, "0 vectors": {ScaledBatch{}, 16, 1, false},
		"scales": {ScaledBatch{Batch: operands.Batch}, 16, 1, false},
	} {
		if err := bad.Check(op); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("want %q, got %v", complaint, err)
		}
	}
}

func TestTallyMergesEqualEndings(t *testing.T) {
	var tally Tally
	tally.Add(Chain{A: 1}, 5, 10, "SM 3")
	tally.Add(Chain{A: 1}, 6, 1, "SM 9")
	tally.Add(Chain{A: 1}, 5, 10, "SM 9")
	tally.Add(Chain{A: 1}, 5, 10, "SM 3")
	want := []Ending{{Chain{A: 1}, 5, 30, []int{0, 1}}, {Chain{A: 1}, 6, 1, []int{1}}}
	if !reflect.DeepEqual(tally.Endings, want) || strings.Join(tally.Places, ",") != "SM 3,SM 9" {
		t.Errorf("got %v in %v", tally.Endings, tally.Places)
	}
}
