package probes

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/internal/testkit/testenv"
	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Stored fingerprints are compared with new ones. If this test fails, the change needs a new fingerprint version.
func TestFingerprintsOfVersion1NeverChange(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		in, out mma.Format
		want    string
	}{
		{mma.FP64, mma.FP64, "1e818c2db654eea0f3d685b04e5fcf63"},
		{mma.TF32, mma.FP32, "378a9dfb20fe74ea67d5bce63994b3ce"},
		{mma.FP16, mma.FP32, "82521035ac012b9874c1c030c36cc238"},
		{mma.FP16, mma.FP16, "33efbb40b58da49c17643c5f36e6d19b"},
		{mma.BF16, mma.FP32, "28be7b3ab225f23879f557432ebb454e"},
		{mma.E4M3, mma.FP32, "87c2205f704c84a74f3986fd6a695498"},
		{mma.E5M2, mma.FP16, "c440ba7b4a73daa26ae9a7309dca1fb2"},
		{mma.E3M2, mma.FP32, "1a9b57a69f53d2de85743f18005b4f96"},
		{mma.E2M3, mma.FP16, "ee7f34db2f4a681fcfc34fc475159db9"},
		{mma.E2M1, mma.FP32, "9687046e64e0e6a0ba42dfd280cf29be"},
	} {
		got, err := FingerprintOf(t.Context(), catalogued(t, "rtx5090", mma.Filter{In: c.in, Out: c.out}))
		if err != nil || got.Version != 1 || got.Vectors != 4096 || got.Hash != c.want {
			t.Errorf("%v→%v: %+v, %v", c.in, c.out, got, err)
		}
	}
}

// Two known GPUs share a fingerprint just when no witness tells them apart.
func TestWitnessesAndFingerprintsAgreeOnTheCatalogue(t *testing.T) {
	t.Parallel()
	testenv.Long(t)
	type known struct {
		twin.Model
		id, hash string
	}
	kinds, witnesses := map[mma.Mode][]known{}, 0
	for _, gpu := range twin.Catalogue() {
	entries:
		for _, e := range gpu.Entries {
			fingerprint, err := FingerprintOf(t.Context(), e.Model)
			if err != nil {
				t.Fatal(err)
			}
			x, mode := known{e.Model, gpu.ID + " " + e.Mode.String(), fingerprint.Hash}, modeOf(e.Model)
			for _, y := range kinds[mode] {
				if y.Equal(x.Model) {
					continue entries
				}
			}
			for _, y := range kinds[mode] {
				v, found := Distinguish(x.Model, y.Model)
				if found != (x.hash != y.hash) || found && (x.Dot(v) == y.Dot(v) || vectors.Products(v) > 3) {
					t.Errorf("%s and %s: the witness is %#x (%v), and the fingerprints are %s and %s", x.id, y.id, v, found, x.hash, y.hash)
				}
				witnesses++
			}
			kinds[mode] = append(kinds[mode], x)
		}
	}
	if witnesses < 20 {
		t.Errorf("only %d pairs were compared", witnesses)
	}
	if v, found := Distinguish(catalogued(t, "a100", mixed), catalogued(t, "rtx3060", mixed)); found {
		t.Errorf("%#x tells a model from itself", v)
	}
}

func TestRecheckFindsEdits(t *testing.T) {
	t.Parallel()
	m := catalogued(t, "a100", mixed)
	data, err := json.Marshal(probed(t, twinUnit{Model: m}, m, 1000))
	if err != nil {
		t.Fatal(err)
	}
	feature := func(name string, edit func(*Feature)) func(*Result) {
		return func(r *Result) {
			f := r.Features[name]
			edit(&f)
			r.Features[name] = f
		}
	}
	for want, edit := range map[string]func(*Result){
		"":                        func(*Result) {},
		"gives block_size":        feature(BlockSize, func(f *Feature) { f.Value = 16 }),
		"gives extra_carry_bits":  feature(ExtraCarryBits, func(f *Feature) { f.Value, f.Certainty = 2, Exact }),
		"gives overflow":          feature(Overflow, func(f *Feature) { f.Value, f.Certainty = "infinity", Exact }),
		"a vector for block_size": feature(BlockSize, func(f *Feature) { f.Evidence[0].D ^= 1 }),
		"does not fit the mode":   feature(BlockSize, func(f *Feature) { f.Evidence[0].A[0] = 1 << 20 }),
		"its twin gives":          func(r *Result) { r.Twin.ExtraBits++ },
		"its fingerprint":         func(r *Result) { r.Fingerprint.Hash = strings.Repeat("0", 32) },
		"with 3 mismatches":       func(r *Result) { r.Verification.Mismatches = 3 },
		"has no twin":             func(r *Result) { r.Twin = nil },
		"another k":               func(r *Result) { r.K = 8 },
		"verification failed":     func(r *Result) { r.Verification.Status = Unstable },
	} {
		var r Result
		if err := json.Unmarshal(data, &r); err != nil {
			t.Fatal(err)
		}
		edit(&r)
		if err := Recheck(r); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
