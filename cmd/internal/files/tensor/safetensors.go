package tensor

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/internal/base/text"
)

// A .safetensors file has the length of its header in 8 bytes, the header in JSON, and then the elements.
const (
	lengthSize = 8
	maxHeader  = 32 << 20 // room for about 250,000 tensors
)

type entry struct {
	Type    string    `json:"dtype"`
	Shape   npy.Shape `json:"shape"`
	Offsets []int64   `json:"data_offsets"`
}

func isSafetensors(start []byte) bool {
	return len(start) > lengthSize && bytes.HasPrefix(bytes.TrimSpace(start[lengthSize:]), []byte("{")) &&
		!bytes.HasPrefix(start, []byte(npy.Magic)) && !bytes.HasPrefix(start, []byte("PK\x03\x04"))
}

func fromSafetensors(file *io.SectionReader, name string) (*Tensor, error) {
	var length uint64
	if err := binary.Read(file, binary.LittleEndian, &length); err != nil {
		return nil, err
	}
	if length > maxHeader {
		return nil, fmt.Errorf("its header claims %d bytes, and the limit is %d MiB: copy it again, or save the tensors that you need by themselves",
			length, maxHeader>>20)
	}
	start := lengthSize + int64(length)
	if start > file.Size() {
		return nil, errors.New("it is truncated within its header: copy or download it again")
	}
	entries, err := readEntries(io.LimitReader(file, int64(length)))
	if err != nil {
		return nil, fmt.Errorf("its header is damaged (%.200s): copy it again as binary, or save it again", text.Line(err.Error()))
	}
	if err := checkOffsets(entries, file.Size()-start); err != nil {
		return nil, err
	}
	e, err := choose(entries, name, func(e entry) string { return fmt.Sprintf("%.20s %.80v", text.Line(e.Type), e.Shape) })
	if err != nil {
		return nil, err
	}
	t := &Tensor{Shape: e.Shape, elements: io.NewSectionReader(file, start+e.Offsets[0], e.Offsets[1]-e.Offsets[0])}
	for _, known := range types {
		if known.safetensors == e.Type {
			t.Type = known.Type
		}
	}
	if t.Type.Kind == 0 {
		return nil, fmt.Errorf("its elements have the type %.20q, which tcprobe cannot read: save it as float32", e.Type)
	}
	if err := t.Shape.Check(); err != nil {
		return nil, err
	}
	if has := e.Offsets[1] - e.Offsets[0]; has != t.size() || t.Shape.Len()*t.Type.Bits%8 != 0 {
		return nil, fmt.Errorf("its header is damaged: it gives %d bytes to a %v array of shape %v; save it again", has, t.Type, t.Shape)
	}
	return t, nil
}

func readEntries(header io.Reader) (map[string]entry, error) {
	decoder, entries := json.NewDecoder(header), map[string]entry{}
	if token, err := decoder.Token(); token != json.Delim('{') {
		return nil, cmp.Or(err, errors.New("it is not a JSON object"))
	}
	for decoder.More() {
		token, err := decoder.Token()
		if err != nil {
			return nil, err
		}
		name, _ := token.(string)
		if name == "__metadata__" {
			if err := decoder.Decode(new(json.RawMessage)); err != nil {
				return nil, err
			}
			continue
		}
		var e entry
		if err := decoder.Decode(&e); err != nil {
			return nil, err
		}
		if _, twice := entries[name]; twice {
			return nil, fmt.Errorf("%.80q is there twice", name)
		}
		if e.Type == "" || e.Shape == nil || len(e.Offsets) != 2 || min(e.Offsets[0], e.Offsets[1]) < 0 || e.Offsets[1] < e.Offsets[0] ||
			slices.ContainsFunc(e.Shape, func(n int) bool { return n < 0 }) {
			return nil, fmt.Errorf("%.80q lacks a proper dtype, shape or data_offsets", name)
		}
		entries[name] = e
	}
	_, err := decoder.Token()
	return entries, err
}

// checkOffsets holds the file to the format's rule that its tensors fill it exactly. Nothing else shows that bytes
// were lost or put in.
func checkOffsets(entries map[string]entry, size int64) error {
	var end int64
	for _, e := range slices.SortedFunc(maps.Values(entries), func(x, y entry) int { return slices.Compare(x.Offsets, y.Offsets) }) {
		if e.Offsets[0] != end {
			return fmt.Errorf("its header is damaged: its tensors overlap or leave a gap at offset %d; save it again", end)
		}
		end = e.Offsets[1]
	}
	switch {
	case size < end:
		return fmt.Errorf("it is truncated: its tensors need %d bytes, and it has %d; copy or download it again", end, size)
	case size > end:
		return errors.New("it is longer than its tensors, which a transfer in text mode can cause: copy it again as binary")
	}
	return nil
}

// findShard returns the file that holds a tensor, by the index of a model that was saved in several.
func findShard(path, name string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	var index struct {
		Shards map[string]string `json:"weight_map"`
	}
	if err := json.NewDecoder(io.LimitReader(text.Decode(file), maxHeader)).Decode(&index); err != nil || index.Shards == nil {
		return "", fmt.Errorf("it is not a model's index, with a weight_map and at most %d MiB: name a .safetensors file", maxHeader>>20)
	}
	shard, err := choose(index.Shards, name, nil)
	if err != nil {
		return "", err
	}
	path = filepath.Join(filepath.Dir(path), shard)
	if info, err := os.Stat(path); !filepath.IsLocal(shard) || err != nil || !info.Mode().IsRegular() {
		return "", fmt.Errorf("the tensor is in %.200q, which is not beside the index: download that file too", shard)
	}
	return path, nil
}
