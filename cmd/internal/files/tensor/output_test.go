package tensor

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/mma"
)

func writeOne(path string, updating bool) error {
	return Output(updating).Write(path, func(w io.Writer) error {
		return Contain(path, w, func(w io.Writer) error {
			header, _ := Header(path, mma.FP16, npy.Shape{1})
			_, err := w.Write(append(header, 0, 0x3c))
			return err
		})
	})
}

func TestAnEndingNamesTheFormat(t *testing.T) {
	for name, start := range map[string]string{"D.npy": npy.Magic, "D": npy.Magic, "D.NPZ": "PK", "D.safetensors": "\x38\x00", "D.csv": "", "D.mat": "", "D.pt": ""} {
		path := filepath.Join(t.TempDir(), name)
		first, again := writeOne(path, false), writeOne(path, false)
		data, _ := os.ReadFile(path)
		if start == "" {
			if !strings.Contains(fmt.Sprint(first), "use .npy or .npz or .safetensors") || data != nil {
				t.Errorf("%s: %v", name, first)
			}
			continue
		}
		array, err := Open(path)
		if first != nil || again != nil || err != nil || !bytes.HasPrefix(data, []byte(start)) {
			t.Fatalf("%s starts with %.8q: %v, %v, %v", name, data, first, again, err)
		}
		one := make([]byte, 2)
		if err := array.Fill(one); err != nil || one[1] != 0x3c || array.Close() != nil {
			t.Errorf("%s holds %x: %v", name, one, err)
		}
	}
}

func TestAnOutputReplacesOnlyAPlainArray(t *testing.T) {
	header, _ := Header("", mma.FP16, npy.Shape{1})
	plain := string(header) + "\x00\x3c"
	safetensors := func(entries ...string) string {
		header := `{"` + strings.Join(entries, `":{},"`) + `":{}}`
		return string(binary.LittleEndian.AppendUint64(nil, uint64(len(header)))) + header
	}
	archive := func(names ...string) string {
		var b bytes.Buffer
		w := zip.NewWriter(&b)
		for _, name := range names {
			_, _ = w.Create(name)
		}
		_ = w.Close()
		return b.String()
	}
	for _, c := range []struct {
		old      string
		updating bool
		refusal  string
	}{
		{plain, false, ""}, {safetensors("D"), false, ""}, {archive("D.npy"), false, ""}, {safetensors("bias"), true, ""},
		{plain + plain, true, "more than one array"}, {strings.Replace(plain, "<f2", "|O8", 1), false, "not a plain array"},
		{safetensors("w"), false, `the tensor "w"`}, {safetensors("D", "w"), true, "2 entries"}, {safetensors("D", "__metadata__"), false, "2 entries"},
		{archive("D.npy", "x.npy"), false, "2 entries"}, {archive("thesis.tex"), true, "is not an array"}, {"version = 1", true, "is not an array"},
	} {
		path := filepath.Join(t.TempDir(), "out")
		if err := os.WriteFile(path, []byte(c.old), 0o600); err != nil {
			t.Fatal(err)
		}
		err := writeOne(path, c.updating)
		if now, _ := os.ReadFile(path); (err == nil) != (c.refusal == "") || err != nil && (!strings.Contains(err.Error(), c.refusal) || string(now) != c.old) {
			t.Errorf("%.40q: got %v, want %q", c.old, err, c.refusal)
		}
	}
}
