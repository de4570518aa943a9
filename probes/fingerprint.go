package probes

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes/internal/infer"
	"github.com/tcprobe/tcprobe/probes/internal/vectors"
	"github.com/tcprobe/tcprobe/twin"
)

// Stored fingerprints stay comparable only while the vectors and the hash stay as they are.
const (
	fingerprintVersion = 1
	fingerprintSize    = 4096
)

func fingerprintVectors(op mma.Op) (batch vectors.Batch) {
	vectors.NewRandom(op, infer.FingerprintSeed).Fill(&batch, fingerprintSize)
	return batch
}

// fingerprint takes the first 16 bytes of the SHA-256 of a header line and the results, as 64-bit big-endian words.
func fingerprint(op mma.Op, results []uint64) Fingerprint {
	hash := func(anyNaN bool) string {
		data := fmt.Appendf(nil, "tcprobe fingerprint %d %v %v %d", fingerprintVersion, op.Inputs(), op.Out, op.K)
		if op.Scale != 0 {
			data = fmt.Appendf(data, " %v/%d", op.Scale, op.ScaleBlock)
		}
		if op.Sparse != 0 {
			data = fmt.Appendf(data, " %v", op.Sparse)
		}
		data = append(data, '\n')
		for _, d := range results {
			if anyNaN && op.Out.Decode(d).Class == mma.NaN {
				d = ^uint64(0)
			}
			data = binary.BigEndian.AppendUint64(data, d)
		}
		sum := sha256.Sum256(data)
		return hex.EncodeToString(sum[:16])
	}
	return Fingerprint{Version: fingerprintVersion, Vectors: len(results), Hash: hash(false), AnyNaN: hash(true)}
}

// FingerprintOf returns the fingerprint of a unit that computes what the model does. If the model does not say which
// NaN comes out, only AnyNaN can be compared.
func FingerprintOf(ctx context.Context, m twin.Model) (Fingerprint, error) {
	if err := m.Validate(); err != nil {
		return Fingerprint{}, err
	}
	op := opOf(m)
	results, err := m.RunScaled(ctx, vectors.Spread(op, fingerprintVectors(vectors.Stored(op))))
	if err != nil {
		return Fingerprint{}, err
	}
	return fingerprint(op, results), nil
}

func opOf(m twin.Model) mma.Op { return m.Op("twin") }
