package gemm

import (
	"os"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/files/npy"
	"github.com/tcprobe/tcprobe/internal/base/memory"
	"github.com/tcprobe/tcprobe/mma"
)

func TestAMatrixTooLargeForMemoryIsRefused(t *testing.T) {
	if memory.Free() > 120<<30 {
		t.Log("this machine could hold the largest array")
		return
	}
	h := npy.Header{Type: npy.Type{Kind: 'f', Size: 8}, Shape: npy.Shape{1 << 30, 16}}
	a := save(t, h, nil)
	must(0, os.Truncate(a, int64(len(h.Bytes()))+8<<34))
	j := newJob(t, model("a100", mma.FP64, mma.FP64), a, floats(t, mma.FP64, npy.Shape{16}))
	if _, err := j.Run(t.Context()); err == nil || !strings.Contains(err.Error(), "the product needs 128.") {
		t.Errorf("got %v", err)
	}
}
