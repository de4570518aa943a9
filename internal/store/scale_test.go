package store

import (
	"fmt"
	"testing"

	"github.com/tcprobe/tcprobe/protocol"
)

// BenchmarkAYearOfWeeklyJobs has 1,000 agents with 52 ended jobs each, and 30 more that wait.
func BenchmarkAYearOfWeeklyJobs(b *testing.B) {
	s, data := must(Create(b.TempDir())), must(protocol.EncodeResult(bare("x")))
	defer s.Close()
	check(s.Update(b.Context(), func(tx *Tx) error {
		var ids []string
		for i := range 1000 {
			ids = append(ids, fmt.Sprint("m", i))
			check(tx.Enrol(ids[i], protocol.Hello{Name: ids[i]}))
		}
		for week := range 82 {
			check(tx.AddJob(protocol.Job{ID: fmt.Sprint("j", week), Expires: 1 << 40}, "--all", ids))
		}
		_, _, err := tx.AddResult("m0", protocol.Result{Job: "j0", Device: "x", Devices: []string{"x", "y"}, Data: data})
		check(err)
		check(tx.exec("UPDATE tasks SET state = 'done', open = 0 WHERE job IN (SELECT id FROM jobs WHERE seq <= 52)"))
		check(tx.exec(`INSERT OR IGNORE INTO runs (agent, job, device, machine, cause, dots, finding, outcome, reason, stored, started, pieces)
			SELECT t.agent, t.job, 'x', '', '', 0, 0, 'done', '', stored, started, pieces FROM tasks t, runs WHERE NOT open`))
		return nil
	}))
	for name, do := range map[string]func(){
		"waiting": func() { must(view(b.Context(), s, (*Tx).WaitingOnline)) },
		"jobs":    func() { must(s.RecentJobs(b.Context())) },
		"devices": func() { must(s.Devices(b.Context())) },
		"prune":   func() { must(s.Prune(b.Context(), 0, false)) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				do()
			}
		})
	}
}
