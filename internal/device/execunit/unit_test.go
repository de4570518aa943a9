package execunit

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tcprobe/tcprobe/mma"
)

var oneVector = mma.Batch{K: 2, A: []uint64{15360, 15360}, B: []uint64{15360, 15360}, C: []uint64{0}}

func runOne(t *testing.T, u *Unit) ([]uint64, error) {
	t.Helper()
	return u.Run(t.Context(), u.Modes()[0], oneVector)
}

func TestPatternsStayWholeAndInOrder(t *testing.T) {
	u := mustStart(t, "hello|chatter|serve")
	if u.Name() != "fake" || u.Simulated() || len(u.Modes()) != 2 {
		t.Fatalf("name %q, modes %v", u.Name(), u.Modes())
	}
	var all sync.WaitGroup
	for index, mode := range u.Modes() {
		all.Go(func() {
			r := rand.New(rand.NewPCG(1, 2))
			batch := mma.Batch{K: mode.K}
			for range 5000 {
				for range mode.K {
					batch.A = append(batch.A, r.Uint64()>>(64-mode.In.Bits()))
					batch.B = append(batch.B, r.Uint64()>>(64-mode.In.Bits()))
				}
				batch.C = append(batch.C, r.Uint64()>>(64-mode.Out.Bits()))
			}
			d, err := u.Run(t.Context(), mode, batch)
			if err != nil || len(d) != batch.Len() {
				t.Errorf("%d results, error %v", len(d), err)
			}
			for i, got := range d {
				if v := batch.Vector(i); got != mix(index, v.A, v.B, v.C) {
					t.Errorf("%v: result %d is wrong", mode, i)
					return
				}
			}
		})
	}
	all.Wait()
	if err := u.Close(); err != nil {
		t.Error(err)
	}
	_, err := runOne(t, u)
	wantError(t, err, "is closed")
}

func TestBadStarts(t *testing.T) {
	for act, want := range map[string][]string{
		"log no licence\x1b[2J|die":      {"did not list its modes", "exit status 3", `no licence\x1b[2J`},
		"chatter|log the end|die":        {"a line of the log\n  the end"},
		"say Loading model...|hello":     {"Loading model...", "logs belong on standard error"},
		`say {"error": "no card"}|serve`: {"no card"},
		`stammer {"name": "half|die`:     {"exit status 3"},
		"flood x":                        {"more than 8 MiB"},
		"flood \n":                       {"more than 8 MiB"},
	} {
		_, err := start(t, act)
		wantError(t, err, want...)
	}
}

func TestBadAnswers(t *testing.T) {
	for act, want := range map[string][]string{
		"log Traceback|die":                {"dot fp16→fp32", "exit status 3", "Traceback"},
		`log why|say {"d": [1, 2]}|hang`:   {"returned 2 for 1", "why"},
		`say {"d": [2.0]}|hang`:            {"d[0] is `2.0`", "1065353216"},
		"say debugging|serve":              {"`debugging`"},
		`stammer {"d": [|flood 1,`:         {"more than 8 MiB"},
		"mute|hang":                        {"closed its standard output"},
		`say {"d": [4294967296]}|read|die`: {"does not fit the 32 bits"},
	} {
		u := mustStart(t, "hello|read|"+act)
		for range 2 { // the error stands
			_, err := runOne(t, u)
			wantError(t, err, want...)
		}
	}
}

func TestAUnitCanRefuseAndCarryOn(t *testing.T) {
	u := mustStart(t, "hello|read|say {\"error\": \"too hot\"}|read|say \r|stammer {\"d\": [7], \"error\": null}")
	_, err := runOne(t, u)
	wantError(t, err, "too hot")
	if d, err := runOne(t, u); err != nil || d[0] != 7 {
		t.Errorf("got %v, %v", d, err)
	}
}

func TestExtraAnswersAreNoticed(t *testing.T) {
	const twice = `hello|read|say {"d": [1]}|say {"d": [1]}|serve`
	u := mustStart(t, twice)
	if _, err := runOne(t, u); err != nil {
		t.Fatal(err)
	}
	wantError(t, u.Close(), "no answer was due")

	u = mustStart(t, twice)
	if _, err := runOne(t, u); err != nil {
		t.Fatal(err)
	}
	<-u.program.lines
	_, err := runOne(t, u)
	wantError(t, err, "no answer was due")

	if err := mustStart(t, "hello|serve|say goodbye|die").Close(); err != nil {
		t.Errorf("a farewell is no fault: %v", err)
	}
}

func TestHangs(t *testing.T) {
	u := mustStart(t, "log thinking|hello|hang")
	u.patience = time.Millisecond
	// This request is too big for the pipe, so the write hangs too.
	u.paces[0].observe(1_000_000, time.Millisecond)
	const n = 50_000
	_, err := u.Run(t.Context(), u.Modes()[0], mma.Batch{K: 2, A: make([]uint64, 2*n), B: make([]uint64, 2*n), C: make([]uint64, n)})
	wantError(t, err, "timed out", timeoutVariable, "thinking")

	t.Setenv(timeoutVariable, "0.01")
	_, err = start(t, "hang")
	wantError(t, err, "did not list its modes", "timed out")

	t.Setenv(timeoutVariable, "soon")
	_, err = start(t, "hello")
	wantError(t, err, timeoutVariable, "such as 90s")
}

func TestPaceFitsTheUnit(t *testing.T) {
	for name, c := range map[string]struct {
		fixed, each  time.Duration
		mostRequests int
	}{
		"compiled":                  {50 * time.Microsecond, time.Microsecond, 8},
		"Python":                    {time.Millisecond, time.Millisecond, 110},
		"RTL":                       {0, 3 * time.Second, 3200},
		"a simulator for each call": {20 * time.Second, time.Millisecond, 15},
	} {
		var p pace
		requests := 0
		for left := 100_000; left > 0; requests++ {
			n := min(p.size(16), left)
			took := c.fixed + time.Duration(n)*c.each
			if took > defaultPatience+p.allowance(n) || n*33 > maxNumbers {
				t.Fatalf("%s: %d vectors took %v", name, n, took)
			}
			p.observe(n, took)
			left -= n
		}
		if requests > c.mostRequests {
			t.Errorf("%s: %d requests", name, requests)
		}
	}
}

func TestProgramsThatCannotStart(t *testing.T) {
	t.Chdir(t.TempDir())
	for path, want := range map[string]string{"": "name a program", ".": "folder", "python3 unit.py": "No shell"} {
		_, err := Start(t.Context(), path)
		wantError(t, err, want)
	}
	if filepath.Separator != '/' {
		return
	}
	for content, want := range map[string]string{
		"print(1)\n": "#!/usr/bin/env python3", "#!/bin/sh\r\n": "Unix line endings",
		"#!/no/such/python\n": "/no/such/python", "#!/bin/sh\n": "chmod +x",
	} {
		path, perm := strings.ReplaceAll(want, "/", "_"), os.FileMode(0o700)
		if want == "chmod +x" {
			perm = 0o600
		}
		if err := os.WriteFile(path, []byte(content), perm); err != nil {
			t.Fatal(err)
		}
		_, err := Start(t.Context(), path)
		wantError(t, err, want)
	}
}
