package execunit

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

const (
	actVariable = "EXECUNIT_TEST_ACT"
	hello       = `{"name": "fake", "modes": [{"instruction": "dot", "in": "fp16", "out": "fp32", "k": 2},` +
		`{"instruction": "dot", "in": "double", "out": "fp64", "k": 3}]}`
)

// The test binary is also the unit, which plays the act that its environment names.
func TestMain(m *testing.M) {
	if act := os.Getenv(actVariable); act != "" {
		play(strings.Split(act, "|"))
		return
	}
	goleak.VerifyTestMain(m)
}

func play(steps []string) {
	in := bufio.NewReader(os.Stdin)
	for _, step := range steps {
		switch verb, rest, _ := strings.Cut(step, " "); verb {
		case "hello":
			fmt.Println(hello)
		case "say":
			fmt.Println(rest)
		case "stammer":
			fmt.Print(rest)
		case "log":
			fmt.Fprintln(os.Stderr, rest)
		case "chatter":
			fmt.Fprint(os.Stderr, strings.Repeat("a line of the log\n", 200_000))
		case "read":
			_, _ = in.ReadBytes('\n')
		case "serve":
			serve(in)
		case "flood":
			for {
				fmt.Print(strings.Repeat(rest, 4096))
			}
		case "mute":
			_ = os.Stdout.Close()
		case "hang":
			time.Sleep(10 * time.Minute)
		case "die":
			os.Exit(3)
		case "pid":
			_ = os.WriteFile(rest, fmt.Append(nil, os.Getpid()), 0o600)
		case "spawn":
			child := exec.Command(os.Args[0])
			child.Env, child.Stdout, child.Stderr = append(os.Environ(), actVariable+"=hang"), os.Stdout, os.Stderr
			_ = child.Start()
			_ = os.WriteFile(rest, fmt.Append(nil, child.Process.Pid), 0o600)
		case "host":
			_ = os.Setenv(actVariable, "pid "+rest+"|hello|hang")
			_, _ = Start(context.Background(), os.Args[0])
		}
	}
}

// serve answers with a sum of patterns in which every number and its position count.
func serve(in io.Reader) {
	for requests := json.NewDecoder(in); ; {
		var r struct {
			Mode int
			A, B [][]uint64
			C    []uint64
		}
		if requests.Decode(&r) != nil {
			return
		}
		for i := range r.C {
			r.C[i] = mix(r.Mode, r.A[i], r.B[i], r.C[i])
		}
		_ = json.NewEncoder(os.Stdout).Encode(map[string]any{"d": r.C})
	}
}

func mix(mode int, a, b []uint64, c uint64) uint64 {
	for i := range a {
		c = (c*31+a[i])*31 + b[i]
	}
	return c >> (32 * (1 - mode))
}

func start(t *testing.T, act string) (*Unit, error) {
	t.Helper()
	t.Setenv(actVariable, act)
	if os.Getenv(timeoutVariable) == "" {
		t.Setenv(timeoutVariable, "5m")
	}
	u, err := Start(t.Context(), os.Args[0])
	if err == nil {
		t.Cleanup(func() { _ = u.Close() })
	}
	return u, err
}

func mustStart(t *testing.T, act string) *Unit {
	t.Helper()
	u, err := start(t, act)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got error %v\nwant one with %q", err, part)
		}
	}
	if err != nil && (len(err.Error()) > 4000 || strings.Contains(err.Error(), "\x1b")) {
		t.Errorf("the error is too long, or holds an escape: %.200q", err)
	}
}
