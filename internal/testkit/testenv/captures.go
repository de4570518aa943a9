package testenv

import (
	"compress/gzip"
	"encoding/csv"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/tcprobe/tcprobe/mma"
)

// Capture holds dot products that Khattak and Mikaitis recorded on a real GPU.
type Capture struct {
	Name    string
	GPU     string // an ID of the twin catalogue
	Filter  mma.Filter
	Vectors []mma.Vector
	D       []uint64
}

// Captures reads every file of the reference folder's captures, each named GPU_INSTRUCTION_IN_OUT.csv.gz.
func Captures(tb testing.TB) []Capture {
	tb.Helper()
	must := func(err error) {
		if err != nil {
			tb.Fatal(err)
		}
	}
	paths, err := filepath.Glob(filepath.Join(Shared(tb, "captures"), "*.csv.gz"))
	must(err)
	var captures []Capture
	for _, path := range paths {
		c := Capture{Name: strings.TrimSuffix(filepath.Base(path), ".csv.gz")}
		parts := strings.Split(c.Name, "_")
		c.GPU, c.Filter.Instruction = parts[0], parts[1]
		must(c.Filter.In.UnmarshalText([]byte(parts[2])))
		must(c.Filter.Out.UnmarshalText([]byte(parts[3])))
		f, err := os.Open(path)
		must(err)
		plain, err := gzip.NewReader(f)
		must(err)
		rows, err := csv.NewReader(plain).ReadAll()
		must(err)
		must(f.Close())
		for _, row := range rows[1:] {
			bits := make([]uint64, len(row))
			for i, cell := range row {
				bits[i], err = strconv.ParseUint(cell, 0, 64)
				must(err)
			}
			k := len(row)/2 - 1
			c.Vectors = append(c.Vectors, mma.Vector{A: bits[:k], B: bits[k : 2*k], C: bits[2*k]})
			c.D = append(c.D, bits[2*k+1])
		}
		captures = append(captures, c)
	}
	return captures
}
