package tensor

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/mma"
)

func safetensors(header, elements string) string {
	return string(binary.LittleEndian.AppendUint64(nil, uint64(len(header)))) + header + elements
}

func one(entry, elements string) string { return safetensors(`{"x":{`+entry+`}}`, elements) }

// archive takes names and contents in turn.
func archive(method uint16, members ...string) string {
	var b strings.Builder
	w := zip.NewWriter(&b)
	for pair := range slices.Chunk(members, 2) {
		f, _ := w.CreateHeader(&zip.FileHeader{Name: pair[0], Method: method})
		_, _ = io.WriteString(f, pair[1])
	}
	_ = w.Close()
	return b.String()
}

var (
	pair  = string(npy.Header{Type: npy.Type{Kind: 'u', Size: 2}, BigEndian: true, Shape: npy.Shape{2}}.Bytes()) + "1234"
	model = safetensors(` {"__metadata__":{"format":"pt"},"b:0":{"dtype":"F4","shape":[1,4],"data_offsets":[4,6]},`+
		`"a":{"dtype":"BF16","shape":[2],"data_offsets":[0,4]},"none":{"dtype":"C64","shape":[0],"data_offsets":[4,4]}}  `, "1234\x21\x43")
)

func write(t *testing.T, name, contents string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(contents), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func contents(t *Tensor, err error) (string, error) {
	if err != nil {
		return "", err
	}
	data := make([]byte, t.Shape.Len()*t.Type.Size())
	if err = t.Fill(data); err != nil {
		return "", err
	}
	another, err := t.End()
	return fmt.Sprintf("%v %v %q %v", t.Type, t.Shape, data, another), err
}

func read(file, name string) (string, error) {
	return contents(find(io.NewSectionReader(strings.NewReader(file), 0, int64(len(file))), name))
}

var readable = []struct{ file, name, want string }{
	{pair, "", `uint16 (2,) "2143" false`},
	{archive(zip.Store, "a.npy", "", "b.npy", pair), "b", `uint16 (2,) "2143" false`},
	{archive(zip.Deflate, "b.npy", pair, "__MACOSX/._b.npy", ""), "", `uint16 (2,) "2143" false`},
	{model, "a", `bfloat16 (2,) "1234" false`},
	{model, "b:0", `float4_e2m1fn_x2 (1, 4) "\x01\x02\x03\x04" false`},
	{one(`"dtype":"F8_E8M0","shape":[],"data_offsets":[0,1]`, "1"), "", `float8_e8m0fnu () "1" false`},
}

func TestEachKindIsReadAndEveryTruncationRefused(t *testing.T) {
	for _, c := range readable {
		if got, err := read(c.file, c.name); got != c.want || err != nil {
			t.Errorf("got %s, %v; want %s", got, err, c.want)
		}
		for n := range len(c.file) {
			if _, err := find(io.NewSectionReader(strings.NewReader(c.file), 0, int64(n)), c.name); err == nil {
				t.Fatalf("%d bytes of %q were opened", n, c.file)
			}
		}
	}
	if got, err := read(pair+pair, ""); !strings.HasSuffix(got, "true") {
		t.Errorf("two arrays: got %s, %v", got, err)
	}
}

func bomb() string {
	var b strings.Builder
	w := zip.NewWriter(&b)
	_, _ = w.CreateRaw(&zip.FileHeader{Name: "x.npy", Method: zip.Deflate, UncompressedSize64: maxUnpacked + 1})
	_ = w.Close()
	return b.String()
}

var refused = []struct{ file, name, want string }{
	{pair + "\n", "", "is longer than"},
	{strings.ReplaceAll(pair, "\n", "\r\n"), "", "is longer than"},
	{pair, "x", "has no name"},
	{"version https://git-lfs.github.com/spec/v1\n", "x", "git lfs pull"},
	{"GGUF\x03\x00\x00\x00", "x", "GGUF"},
	{"\xef\xbb\xbf" + model, "a", "text mode"},
	{archive(zip.Store, "model/data.pkl", ""), "x", "torch.save"},
	{archive(zip.Store), "", "holds no arrays"},
	{archive(zip.Store, "a.npy", pair, "b\x1b.npy", pair), "c", `no tensor "c"; use one of these:` + "\n  a\n  b\\x1b"},
	{strings.Replace(archive(zip.Store, "a.npy", pair), "1234", "1235", 1), "a", "checksum"},
	{bomb(), "x", "the limit is 8 GiB"},
	{model, "", "FILE:NAME:\n  a  BF16 (2,)\n  b:0  F4 (1, 4)"},
	{model, "none", `the type "C64"`},
	{model + "\n", "a", "longer than its tensors"},
	{"\xff\xff\xff\xff\xff\xff\xff\xff{}", "", "the limit is 32 MiB"},
	{safetensors(`{"__metadata__":`+strings.Repeat("[", 20000), ""), "", "damaged"},
	{one(`"dtype":"F16","shape":[2],"data_offsets":[0,2]`, "12"), "", "gives 2 bytes"},
	{one(`"dtype":"F4","shape":[3],"data_offsets":[0,2]`, "12"), "", "gives 2 bytes"},
	{one(`"dtype":"F16","shape":[-1,-1],"data_offsets":[0,2]`, "12"), "", "lacks a proper"},
	{one(`"dtype":"F16","shape":[1],"data_offsets":[2,4]`, "1234"), "", "leave a gap"},
	{one(`"dtype":"F16","shape":[4294967296,4294967296],"data_offsets":[0,0]`, ""), "", "over the limit"},
	{one(`"dtype":"U8","shape":[],"data_offsets":[0,1]},"x":{`, "1"), "", "there twice"},
}

func TestRefusals(t *testing.T) {
	for _, c := range refused {
		if _, err := read(c.file, c.name); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.100q: got %v, want %q", c.file, err, c.want)
		}
	}
}

type counted struct {
	start string
	bytes int
}

func (c *counted) ReadAt(p []byte, offset int64) (int, error) {
	c.bytes += len(p)
	copy(p, c.start[min(offset, int64(len(c.start))):])
	return len(p), nil
}

func TestOnlyTheNamedTensorIsRead(t *testing.T) {
	const huge = 1 << 40
	file := &counted{start: safetensors(fmt.Sprintf(`{"huge":{"dtype":"U8","shape":[%d],"data_offsets":[0,%[1]d]},`+
		`"x":{"dtype":"U8","shape":[2],"data_offsets":[%[1]d,%d]}}`, huge, huge+2), "")}
	if _, err := contents(find(io.NewSectionReader(file, 0, int64(len(file.start))+huge+2), "x")); err != nil || file.bytes > 1000 {
		t.Errorf("read %d bytes, %v", file.bytes, err)
	}
}

func TestAWrongNameListsTheMostAlikeFirst(t *testing.T) {
	names := map[string]int{}
	for i := range 300 {
		names[fmt.Sprintf("model.layers.%d.mlp.up_proj.weight", i)] = i
	}
	_, err := choose(names, "layers.217.mlp.up_proj", nil)
	if lines := strings.Split(fmt.Sprint(err), "\n"); len(lines) != listedAlike+2 || !strings.Contains(lines[1], ".217.") {
		t.Error(err)
	}
}

func TestAnIndexLeadsToItsShards(t *testing.T) {
	index := filepath.Join(filepath.Dir(write(t, "1.safetensors", model)), "model.safetensors.index.json")
	if err := os.WriteFile(index, []byte(`{"weight_map":{"b:0":"1.safetensors","c":"2.safetensors","d":"../x"}}`), 0o600); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{"b:0": "float4", "c": "download that file", "d": "not beside", "e": "use one of"} {
		x, err := Open(index + ":" + name)
		if err == nil {
			defer x.Close()
		}
		if got := fmt.Sprint(contents(x, err)); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %q", name, got, want)
		}
	}
}

func TestWhatIsWrittenIsReadBack(t *testing.T) {
	for _, f := range mma.Formats() {
		for _, name := range []string{"D.npy", "D.SafeTensors"} {
			header, want := Header(name, f, npy.Shape{2, 1})
			x, err := Open(write(t, name, string(header)+strings.Repeat("x", 2*want.Size())))
			if err != nil {
				t.Fatal(err)
			}
			if x.Type != want || len(header)%8 != 0 || want.Size() != (f.Bits()+7)/8 || want.Format != f && want.Kind != Unsigned {
				t.Errorf("%v in %s: wrote %v, read %v", f, name, want, x.Type)
			}
			_ = x.Close()
		}
	}
}

func FuzzFind(f *testing.F) {
	for _, c := range slices.Concat(readable, refused) {
		f.Add([]byte(c.file), c.name)
	}
	f.Fuzz(func(t *testing.T, file []byte, name string) {
		x, err := find(io.NewSectionReader(bytes.NewReader(file), 0, int64(len(file))), name)
		if err != nil {
			return
		}
		if x.Shape.Check() != nil || x.Shape.Len() < 0 || x.size() > maxUnpacked {
			t.Fatalf("took the shape %v", x.Shape)
		}
		if x.size() < 1<<20 {
			_, _ = contents(x, nil)
		}
	})
}
