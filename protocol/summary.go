package protocol

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"slices"
	"sync"

	"github.com/tcprobe/tcprobe/mma"
	"github.com/tcprobe/tcprobe/probes"
)

// Summary is a result without the evidence, the paper's tests, the seeds and the counterexamples of its modes. Like
// devices have equal modes then. Summaries share their parts, so they must not be changed.
type Summary struct {
	DeviceResult
	// ModeJSON holds each of the modes in JSON.
	ModeJSON [][]byte
}

// Summarise returns the summary of a result.
func Summarise(r DeviceResult) (Summary, error) { return summarise(r, nil) }

// summarise takes the JSON of a mode from known, if it is there.
func summarise(r DeviceResult, known map[mma.Op][]byte) (s Summary, err error) {
	s = Summary{r, make([][]byte, len(r.Modes))}
	s.Modes = slices.Clone(r.Modes)
	for i, m := range r.Modes {
		if s.ModeJSON[i] = known[m.Op()]; s.ModeJSON[i] != nil {
			continue
		}
		s.Modes[i] = withoutEvidence(m)
		if s.ModeJSON[i], err = json.Marshal(s.Modes[i]); err != nil {
			return Summary{}, err
		}
	}
	return s, nil
}

// withoutEvidence returns the part of a result that like devices share. It does not change m.
func withoutEvidence(m probes.Result) probes.Result {
	bare := func(features map[string]probes.Feature) map[string]probes.Feature {
		values := make(map[string]probes.Feature, len(features))
		for name, f := range features {
			f.Evidence = nil
			values[name] = f
		}
		return values
	}
	m.Features, m.Paper, m.Verification.Seed, m.Verification.Counterexample = bare(m.Features), nil, 0, nil
	if m.Partial != nil {
		p := *m.Partial
		p.Features, p.Causes = bare(p.Features), []probes.Cause{}
		for _, c := range m.Partial.Causes {
			p.Causes = append(p.Causes, probes.Cause{Text: c.Text, Evidence: []probes.Evidence{}})
		}
		m.Partial = &p
	}
	return m
}

// Summariser reads the results of a lab, most of which are alike. It decodes and checks a mode only if it has not met
// the same bytes before, the seed apart. The zero value is ready, and is safe for concurrent use.
type Summariser struct {
	mu    sync.Mutex
	modes map[[sha256.Size]byte]*remembered
	bytes int
}

// maxRemembered bounds the JSON of the modes that a [Summariser] holds: some 4,000 different ones.
const maxRemembered = 8 << 20

// remembered is the summary of a mode that is valid, and was read whole.
type remembered struct {
	mode probes.Result
	json []byte
}

// Summarise gives what [DecodeResult] and then [Summarise] would.
func (s *Summariser) Summarise(data []byte) (Summary, error) {
	r := &reader{codec: cborCodec, memory: s, recalled: map[mma.Op][]byte{}}
	result, err := r.inflateAndJoin(data)
	if err != nil {
		return Summary{}, err
	}
	return summarise(result, r.recalled)
}

// seedKey is the key "seed" in CBOR, and the head of a number of eight bytes.
const seedKey = "\x64seed\x1b"

// recall returns the summary of an encoded mode, or nil if the mode needs a closer look.
func (s *Summariser) recall(data, remark raw) *remembered {
	at := bytes.LastIndex(data, []byte(seedKey)) // the keys are sorted, so it is near the end
	start, end := at+len(seedKey), at+len(seedKey)+8
	seeded := at >= 0 && end <= len(data)
	h := sha256.New()
	if seeded {
		h.Write(data[:start])
		h.Write(make([]byte, 8))
		h.Write(data[end:])
	} else {
		h.Write(data)
	}
	h.Write(remark) // an item of CBOR shows where it ends, so the two cannot run together
	key := [sha256.Size]byte(h.Sum(nil))
	s.mu.Lock()
	known := s.modes[key]
	s.mu.Unlock()
	if known != nil {
		return known
	}
	var m probes.Result
	if cborCodec.strict(data, &m) != nil || validateMode(m) != nil || slices.Contains(m.Notes, standInNote) ||
		seeded && (m.Verification.Seed != binary.BigEndian.Uint64(data[start:]) || bytes.Contains(data[:at], []byte(seedKey))) { // those bytes are no seed
		return nil
	}
	cborCodec.putRemarks(&m, remark)
	known = &remembered{mode: withoutEvidence(m)}
	var err error
	if known.json, err = json.Marshal(known.mode); err != nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.bytes += len(known.json); s.modes == nil || s.bytes > maxRemembered {
		s.modes, s.bytes = map[[sha256.Size]byte]*remembered{}, len(known.json)
	}
	s.modes[key] = known
	return known
}

// recall returns an entry without reading it, if it is a mode and the reader has a memory.
func recall[T entry](r *reader, data, remark raw) (e T, ok bool) {
	mode, isMode := any(&e).(*probes.Result)
	if !isMode || r.memory == nil {
		return e, false
	}
	known := r.memory.recall(data, remark)
	if known != nil {
		*mode, r.recalled[known.mode.Op()] = known.mode, known.json
	}
	return e, known != nil
}
