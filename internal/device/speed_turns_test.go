package device

import (
	"slices"
	"testing"

	"github.com/tcprobe/tcprobe/internal/device/bench"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/protocol"
)

func TestModesShareASoaksTime(t *testing.T) {
	ops := mma.PlainOps([]mma.Mode{{K: 1}, {K: 2}, {K: 3}, {K: 4}})
	soaked := func(i int, ms int64, stopped string) protocol.Benchmark {
		return protocol.Benchmark{Mode: ops[i].Mode, Soak: &protocol.Soak{LastedMs: ms, Stopped: stopped}}
	}
	for name, c := range map[string]struct {
		leftMs  int64
		earlier []protocol.Benchmark
		untimed int
		want    []int64
	}{
		"evenly":                   {60_000, nil, -1, []int64{15_000, 15_000, 15_000, 15_000}},
		"with one that is untimed": {60_000, nil, 0, []int64{20_000, 20_000, 20_000}},
		"a second at least":        {1000, nil, -1, []int64{1000, 1000, 1000, 1000}},
		"after an interruption":    {35_000, []protocol.Benchmark{soaked(0, 15_000, ""), soaked(1, 10_000, bench.Interrupted)}, -1, []int64{5000, 15_000, 15_000}},
	} {
		turns := BenchRequest{Bench: protocol.Bench{SoakMs: c.leftMs, EachMode: true}, Earlier: c.earlier}.turnsOf(ops)
		var done []protocol.Benchmark
		var got []int64
		for i, op := range ops {
			if turn, due := turns.next(op, done); due && i != c.untimed {
				done, got = append(done, soaked(i, turn.SoakMs, "")), append(got, turn.SoakMs)
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
