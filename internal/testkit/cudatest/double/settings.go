//go:build cgo

package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"
)

// card describes a real card, and names the twin that adds for it.
type card struct {
	name     string
	sm, sms  int // compute capability times ten, and the number of SMs
	twin     string
	position int // in the machine
}

var cards = map[string]card{
	"gtx1080": {name: "NVIDIA GeForce GTX 1080", sm: 61, sms: 20, twin: "v100"},
	"v100":    {name: "Tesla V100-PCIE-16GB", sm: 70, sms: 80, twin: "v100"},
	"t4":      {name: "Tesla T4", sm: 75, sms: 40, twin: "t4"},
	"gtx1660": {name: "NVIDIA GeForce GTX 1660", sm: 75, sms: 22, twin: "t4"},
	"a100":    {name: "NVIDIA A100-PCIE-40GB", sm: 80, sms: 108, twin: "a100"},
	"rtx3060": {name: "NVIDIA GeForce RTX 3060", sm: 86, sms: 28, twin: "rtx3060"},
	"ada1000": {name: "NVIDIA RTX 1000 Ada Generation Laptop GPU", sm: 89, sms: 20, twin: "ada1000"},
	"rtx4090": {name: "NVIDIA GeForce RTX 4090", sm: 89, sms: 128, twin: "rtx4090"},
	"h100":    {name: "NVIDIA H100 80GB HBM3", sm: 90, sms: 132, twin: "h100"},
	"b200":    {name: "NVIDIA B200", sm: 100, sms: 148, twin: "b200"},
	"b300":    {name: "NVIDIA B300", sm: 103, sms: 148, twin: "b200"},
	"rtx5090": {name: "NVIDIA GeForce RTX 5090", sm: 120, sms: 170, twin: "rtx5090"},
	"gb10":    {name: "NVIDIA GB10", sm: 121, sms: 48, twin: "rtx5090"},
}

func (c card) pci() string { return fmt.Sprintf("0000:%02X:00.0", c.position+1) }

func (c card) uuid() (id [16]byte) {
	copy(id[:], []byte{0x7e, 0x57, byte(c.sm), byte(c.position)})
	return id
}

// branches gives the CUDA version of some driver branches, and the newest PTX that each compiles.
var branches = map[int]struct{ cuda, ptx int }{
	410: {10000, 63},
	418: {10010, 64},
	440: {10020, 65},
	470: {11040, 74},
	535: {12020, 82},
	550: {12040, 84},
	555: {12050, 85},
	570: {12080, 87},
	575: {12090, 88},
	580: {13000, 90},
	590: {13010, 91},
}

type fault struct {
	call, what string
	from       int
}

// settings is described in package cudatest.
type settings struct {
	cards                  []card
	fault                  fault
	driver, sms, only      int
	badSM, deadSM          int
	busy, free, others     int
	warming, bursts        int
	mhz, cycles            int
	lateSM, after          int
	heat, throttle         int
	reject, log            string
	chatty, forgiving, mig bool
	stuck                  bool
	trip, lateOut          string
}

// affects reports whether faults apply to the card at a position.
func (s *settings) affects(position int) bool { return s.only < 0 || s.only == position }

// readSettings ends the process if a setting is wrong, so that no test passes because of a typing error.
func readSettings() *settings {
	text := os.Getenv("TCPROBE_DOUBLE")
	if path, ok := strings.CutPrefix(text, "@"); ok {
		data, err := os.ReadFile(path)
		require(err == nil, path)
		text = string(data)
	}
	s := &settings{driver: 580, only: -1, badSM: -1, deadSM: -1, lateSM: -1, free: 8192, mhz: 1500, cycles: 32}
	names, injected := "rtx3060", ""
	numbers := map[string]*int{
		"driver": &s.driver, "sms": &s.sms, "only": &s.only, "bad-sm": &s.badSM, "dead-sm": &s.deadSM, "busy": &s.busy, "free": &s.free,
		"others": &s.others, "warming": &s.warming, "bursts": &s.bursts, "mhz": &s.mhz, "cycles": &s.cycles,
		"late-sm": &s.lateSM, "after": &s.after, "heat": &s.heat, "throttle": &s.throttle,
	}
	texts := map[string]*string{"cards": &names, "fault": &injected, "reject": &s.reject, "trip": &s.trip, "log": &s.log, "late-out": &s.lateOut}
	switches := map[string]*bool{"chatty": &s.chatty, "forgiving": &s.forgiving, "mig": &s.mig, "stuck": &s.stuck}
	for _, word := range strings.Fields(text) {
		switch key, value, _ := strings.Cut(word, "="); {
		case numbers[key] != nil:
			*numbers[key] = number(value)
		case texts[key] != nil:
			*texts[key] = value
		default:
			require(switches[word] != nil, word)
			*switches[word] = true
		}
	}
	require(branches[s.driver].cuda != 0, "driver")
	for i, name := range strings.FieldsFunc(names, func(r rune) bool { return r == ',' }) {
		c, ok := cards[name]
		require(ok, name)
		if c.position = i; s.sms > 0 {
			c.sms = s.sms
		}
		s.cards = append(s.cards, c)
	}
	if injected != "" {
		rest, from, later := strings.Cut(injected, "@")
		s.fault.call, s.fault.what, _ = strings.Cut(rest, ":")
		require(strings.HasPrefix(rest, "cu") || strings.HasPrefix(rest, "nvml"), injected)
		require(s.fault.what == "crash" || s.fault.what == "hang" || number(s.fault.what) > 0, injected)
		if later {
			s.fault.from = number(from)
		}
	}
	return s
}

func number(text string) int {
	n, err := strconv.Atoi(text)
	require(err == nil, text)
	return n
}

func require(ok bool, what string) {
	if !ok {
		fmt.Fprintf(os.Stderr, "test double: cannot use %q in TCPROBE_DOUBLE\n", what)
		os.Exit(3)
	}
}
