package protocol

import (
	"bytes"
	"compress/zlib"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"

	"github.com/tcprobe/tcprobe/probes"
)

// EncodeResult returns a result as deterministic CBOR in a zlib stream. The outbox, the wire and the store all hold
// these same bytes. Every release reads from them what it can, and misreads nothing.
func EncodeResult(r DeviceResult) ([]byte, error) {
	plain, err := encoding.Marshal(split(r))
	if err != nil {
		return nil, err
	}
	var packed bytes.Buffer
	w := zlib.NewWriter(&packed)
	_, err = w.Write(plain)
	if err = errors.Join(err, w.Close()); err != nil {
		return nil, err
	}
	if size := max(len(plain), packed.Len()); size > MaxResult || countItems(plain) > maxItems {
		return nil, fmt.Errorf("the result is above the limit of %d MiB or %d values: ask for fewer modes or vectors", MaxResult>>20, maxItems)
	}
	return packed.Bytes(), nil
}

// EncodeResultJSON is [EncodeResult] for a result file: the same keys, as JSON.
func EncodeResultJSON(r DeviceResult) ([]byte, error) { return json.Marshal(split(r)) }

// withWholeNumbers returns a result whose features hold no float. It does not change m.
func withWholeNumbers(m probes.Result) probes.Result {
	mend := func(features map[string]probes.Feature) map[string]probes.Feature {
		features = maps.Clone(features)
		for name, f := range features {
			f.Value, f.Suggested = whole(f.Value), whole(f.Suggested)
			features[name] = f
		}
		return features
	}
	if m.Features = mend(m.Features); m.Partial != nil {
		m.Partial = new(*m.Partial)
		m.Partial.Features = mend(m.Partial.Features)
	}
	return m
}

// whole undoes encoding/json's habit of reading every number as a float.
func whole(v any) any {
	if x, ok := v.(float64); ok && x == math.Trunc(x) && math.Abs(x) < 1<<53 {
		return int64(x)
	}
	return v
}

// DecodeResult reads and validates what [EncodeResult] wrote. A mode with a format, a status or a twin's field that
// this release does not know costs only itself, and is named in the result's LeftOut.
func DecodeResult(data []byte) (DeviceResult, error) {
	return (&reader{codec: cborCodec}).inflateAndJoin(data)
}

func (r *reader) inflateAndJoin(data []byte) (DeviceResult, error) {
	var result DeviceResult
	z, err := zlib.NewReader(bytes.NewReader(data))
	var plain []byte
	if err == nil {
		const usualRatio = 16
		buffer := bytes.NewBuffer(make([]byte, 0, min(usualRatio*len(data), MaxResult)))
		_, err = buffer.ReadFrom(io.LimitReader(z, MaxResult+1))
		plain = buffer.Bytes()
	}
	if len(plain) > MaxResult {
		err = fmt.Errorf("it expands to more than %d MiB", MaxResult>>20)
	}
	if err == nil {
		err = checkItems(plain)
	}
	if err == nil {
		result, err = r.join(plain)
	}
	if err != nil {
		return DeviceResult{}, fmt.Errorf("the result is not valid: %w", err)
	}
	return result, nil
}

// DecodeResultJSON is [DecodeResult] for what [EncodeResultJSON] wrote.
func DecodeResultJSON(data []byte) (DeviceResult, error) {
	return (&reader{codec: jsonCodec}).join(data)
}
