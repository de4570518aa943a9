package demo

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/lab"
	"github.com/tcprobe/tcprobe/controller"
	"github.com/tcprobe/tcprobe/mma"
)

func TestAnEnlivenedLabHasFindingsAndASleeper(t *testing.T) {
	machines := []Machine{
		{Name: "a", Devices: []string{"sim:rtx3060"}}, {Name: "b", Devices: []string{"sim:rtx3060", "sim:v100"}},
		{Name: "c", Devices: []string{"sim:t4"}, Asleep: true},
	}
	err := Run(t.Context(), machines, func(ctx context.Context, d *Lab) error {
		if err := d.Job(controller.Request{All: true, Filter: mma.Filter{In: mma.BF16, Instruction: "wmma"}, Verify: 100}, func(int, int) {}); err != nil {
			return err
		}
		if err := d.Enliven(100); err != nil {
			return err
		}
		l, err := lab.Load(ctx, d.Store)
		if err != nil {
			return err
		}
		answers, err := l.Answers(ctx, d.Store, l.Jobs[0].ID)
		got := fmt.Sprintln(len(answers.Groups), "answers;", l.Devices[len(l.Devices)-1].Status)
		for _, f := range l.Findings(l.Devices, lab.DefaultSince) {
			got += fmt.Sprintln(f.Kind, f.Device.Label())
		}
		if want := "2 answers; waiting\noutlier bench/sim:rtx3060 (simulated, imported)\ndrift bench/sim:rtx3060 (simulated, imported)\n"; got != want {
			t.Errorf("got:\n%swant:\n%s", got, want)
		}
		return err
	})
	if err != nil {
		t.Error(err)
	}
}

func TestAFailedAgentEndsTheDemo(t *testing.T) {
	err := Run(t.Context(), []Machine{{Name: "a", Devices: []string{"nonsense"}}}, func(context.Context, *Lab) error { return nil })
	if !strings.Contains(fmt.Sprint(err), "agent a stopped") {
		t.Errorf("got %v", err)
	}
}
