package report

import (
	"bytes"
	"encoding/csv"
	"slices"
	"testing"

	"github.com/tcprobe/tcprobe/cmd/internal/labtest"
)

func TestANewFeatureTakesTheLastColumn(t *testing.T) {
	table := func() [][]string {
		var out bytes.Buffer
		if err := Fleet(labtest.Lab(t, labtest.Store(t))).Write(t.Context(), &out, "csv"); err != nil {
			t.Fatal(err)
		}
		rows, err := csv.NewReader(&out).ReadAll()
		if err != nil {
			t.Fatal(err)
		}
		return rows
	}
	all, released := table(), releasedFeatures
	defer func() { releasedFeatures = released }()
	releasedFeatures = released[1:] // as if the first were new
	from, moved := slices.Index(all[0], released[0]), table()
	to := slices.Index(moved[0], released[0])
	for i, row := range moved {
		if to < slices.Index(moved[0], "sparse") || row[to] != all[i][from] ||
			!slices.Equal(slices.Delete(row, to, to+1), slices.Delete(all[i], from, from+1)) {
			t.Fatalf("row %d is %q, and was %q", i, row, all[i])
		}
	}
}
