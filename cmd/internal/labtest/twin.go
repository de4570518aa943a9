package labtest

import (
	"context"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
	"github.com/tcprobe/tcprobe/protocol"
	"github.com/tcprobe/tcprobe/twin"
)

// RunOfTwin is a run in which a twin was verified as the instruction "mma". It has the twin's fingerprint, and its features are unknown.
func RunOfTwin(d protocol.Device, daysAgo int, m twin.Model) protocol.DeviceResult {
	fingerprint, err := probes.FingerprintOf(context.Background(), m)
	must(err)
	run, features := Run(d, daysAgo), map[string]probes.Feature{}
	for _, name := range probes.Features() {
		features[name] = probes.Feature{Certainty: probes.Unknown, Reason: "it was not probed"}
	}
	run.Modes = []probes.Result{{
		Mode: m.Op("mma").Mode, Variant: m.Variant, Twin: &m, Fingerprint: fingerprint, Features: features,
		Verification: probes.Verification{Status: probes.Verified, Vectors: 1000},
	}}
	return run
}

// Floors returns the A100's fp16→fp16 twin with an alignment floor of −23 in place of its own, and with none. A witness
// tells them apart, and their fingerprints do not.
func Floors() (with, without twin.Model) {
	m := *Result(Ampere).Twin
	m.Out, m.Rounding, m.ResultBits, m.NaN = mma.FP16, mma.NearestEven, mma.FP16.Precision(), 0x7fff
	with, without = m, m
	with.Floor, without.Floor = -23, 0
	return with, without
}
