package vectorfile

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"
	"golang.org/x/text/encoding/unicode"

	"github.com/tcprobe/tcprobe/mma"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var plain = mma.Op{Mode: mma.Mode{In: mma.FP16, Out: mma.FP32}}

func readAll(ctx context.Context, source io.Reader) (rows []Row, warnings []string, err error) {
	return readOp(ctx, source, plain)
}

func readOp(ctx context.Context, source io.Reader, op mma.Op) (rows []Row, warnings []string, err error) {
	r, err := Open(ctx, "-", source, op)
	if err != nil {
		return nil, nil, err
	}
	defer r.Close()
	for {
		row, err := r.Read()
		if errors.Is(err, io.EOF) {
			return rows, r.Warnings(), nil
		} else if err != nil {
			return nil, nil, err
		}
		rows = append(rows, row)
	}
}

func gzipped(s string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, s)
	_ = w.Close()
	return b.String()
}

func utf16(s string, order unicode.Endianness, mark unicode.BOMPolicy) string {
	s, _ = unicode.UTF16(order, mark).NewEncoder().String(s)
	return s
}

const (
	head   = "a1,a2,b1,b2,c\n"
	first  = "1.125,0x4000,-3,0x1.8p-3,0.5\n"
	second = "1024,0,2,1e1,-2\n"
	sample = head + first + second
)

func replace(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(sample) }

var sameFiles = map[string]string{
	"plain":                  sample,
	"byte-order mark":        "\ufeff" + sample,
	"UTF-16":                 utf16(replace(",", "\t", "\n", "\r\n"), unicode.LittleEndian, unicode.UseBOM),
	"UTF-16, big-endian":     utf16(sample, unicode.BigEndian, unicode.UseBOM),
	"UTF-16, no mark":        utf16(sample, unicode.LittleEndian, unicode.IgnoreBOM),
	"UTF-16 BE, no mark":     utf16(sample, unicode.BigEndian, unicode.IgnoreBOM),
	"gzip":                   gzipped(utf16(sample, unicode.LittleEndian, unicode.UseBOM)),
	"gzip, joined":           gzipped(head+first) + gzipped("\ufeff"+head+second),
	"CRLF":                   replace("\n", "\r\n"),
	"CR":                     replace("\n", "\r"),
	"CRCRLF":                 replace("\n", "\r\r\n"),
	"no final newline":       strings.TrimSpace(sample),
	"DOS end mark":           sample + "\x1a",
	"semicolons":             replace(",", ";"),
	"decimal commas":         replace(",", ";", ".", ","),
	"tabs, decimal commas":   replace(",", "\t", ".", ","),
	"quoted decimal commas":  replace("1.125", `"1,125"`, "0.5", `"0,5"`),
	"spaces":                 replace(",", " , ", "\n", " \n"),
	"NumPy":                  "# " + replace(",", "  ", "\n", " \n "),
	"pandas":                 "," + head + "0," + first + "1," + second,
	"quoted":                 `"` + strings.TrimSuffix(replace(",", `", "`, "\n", "\"\n\""), `"`),
	"header case":            replace("a1", "A1", "b2", "B_2", "c\n", "C\n", "a2", "a[2]"),
	"counted from 0":         replace("a1", "a0", "a2", "a1", "b1", "b0", "b2", "b1"),
	"column order":           "c,b2,a2,b1,a1\n0.5,0x1.8p-3,0x4000,-3,1.125\n-2,1e1,0,2,1024\n",
	"blank rows":             "\n" + head + "\n  \n" + first + ",,,,\n\t\n" + second + "\n\n",
	"trailing separator":     replace("\n", ",\n"),
	"title":                  "Tests of \"a1, b1 and c; caf\xe9\nRun, a, b, c\nsep=,\n2024,10\n\n" + sample,
	"comments":               "# a1,b1\n" + head + "# it's \"odd\n" + first + "#1,2,3,4,5\n" + second + "#END\n",
	"code fence":             "```csv\n" + sample + "```\n",
	"typeset":                replace("-3", "−３", "1024", "\u00a01024\u200b"),
	"labels that start with": "test," + head + "#1," + first + "\"two\n# lines, \"\"quoted\"\"\"," + second,
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := []mma.Vector{
		{A: []uint64{0x3c80, 0x4000}, B: []uint64{0xc200, 0x3200}, C: 0x3f000000},
		{A: []uint64{0x6400, 0}, B: []uint64{0x4000, 0x4900}, C: 0xc0000000},
	}
	for name, file := range sameFiles {
		for _, source := range []io.Reader{strings.NewReader(file), iotest.OneByteReader(strings.NewReader(file))} {
			rows, warnings, err := readAll(t.Context(), source)
			var got []mma.Vector
			for _, row := range rows {
				got = append(got, row.Vector)
			}
			if diff := cmp.Diff(want, got); err != nil || diff != "" || len(warnings) > 0 != strings.HasPrefix(name, "labels") {
				t.Errorf("%s: error %v, warnings %q\n%s", name, err, warnings, diff)
			}
		}
	}
}

var badFiles = map[string]string{
	"":                            "it is empty",
	head:                          "no rows",
	first + second:                `no header up to row 2 (row 1 is "1.125,`,
	first + head + second:         "row 1 holds numbers, but the header is row 2",
	"a1,a2,b1,c\n":                "row 1: there is no column b2",
	"a1,a3,b1,b3,c\n":             "no column a2",
	"a999999999,b1,c\n":           "no column a1",
	"a1,b1,d\n":                   "no column c",
	"a1,b1,A1,c\n":                "columns 1 and 3 are both A1",
	"PK\x03\x04\x14\x00":          "save or extract it as CSV",
	"\x7fELF\x02\x00\x00":         "not a text file",
	gzipped(sample)[:40]:          "cut short or damaged",
	gzipped(sample)[:4]:           "cut short or damaged",
	sample + "1,2,3":              "row 4, column b2: the row ends before it",
	sample + "1,5,2,3,4,5":        "row 4 has 6 cells, but the header has 5",
	sample + `1,"2,3,4,5`:         "row 4 has a stray or unclosed quotation mark",
	sample + "1,,3,4,5":           `row 4, column a2: "" is empty`,
	sample + ",2,,4,5":            `row 4, column a1: "" is empty`,
	sample + "1,2,3,4,":           `row 4, column c: "" is empty`,
	sample + "#N/A,2,3,4,5":       `row 4, column a1: "#N/A" is not a number`,
	sample + "#DIV/0!,2,3,4,5":    `row 4, column a1`,
	sample + "1,2,0x3f800000,4,5": `row 4, column b1: "0x3f800000" does not fit the 16 bits of fp16`,

	"Title\r\n\r\nA1;B1;C\r\n\r\n1;\x1b[2J;3\r\n": `row 5, column B1: "\x1b[2J" is not a number`,
	"a1,b1,c,note\n1,1,1,\"x\ny\"\n1,1,z,\n":      "row 4, column c",
	"a1,b1,c,\n1,5,2,3\n":                         "decimal commas",
	"a1,b1,c\n\"1,024\",2,3\n":                    "could have a decimal comma or a thousands separator",
	"a1,b1,c\n\"1,024\",2.5,3\n":                  `column a1: "1,024" may have a thousands separator`,
	"a1;b1;c\n0,5;2;3\n1.024;2;3\n":               `row 3, column a1: "1.024" may have a thousands separator`,
	"a1;b1;c\n0,5;2,125;1.024\n":                  `column c: "1.024" may have a thousands separator`,
	"a1;b1;c\n1.024;2;3\n1,125;2;3\n":             "may have a thousands separator",
}

func TestBadFiles(t *testing.T) {
	check := func(source io.Reader, want string) {
		if _, _, err := readAll(t.Context(), source); err == nil || !strings.Contains(err.Error(), want) || len(err.Error()) > 500 {
			t.Errorf("got %.600v\nwant %s", err, want)
		}
	}
	for file, want := range badFiles {
		check(strings.NewReader(file), want)
	}
	check(strings.NewReader(head+strings.Repeat("1", maxRowBytes+1)), "row 2 is longer than 4 MiB")
	check(strings.NewReader(head+strings.Repeat(",", maxCells+1)), "row 2 is longer")
	check(strings.NewReader(head+`"`+strings.Repeat(first, 200_000)), "row 2 is longer")
	check(strings.NewReader(strings.Repeat("title\n", 2000)+sample), "no header up to row 1001")
	check(io.MultiReader(strings.NewReader(head+"1,2,3,4,5"), iotest.ErrReader(errors.New("bad disk"))), "bad disk")

	for _, path := range []string{t.TempDir(), filepath.Join(t.TempDir(), "absent.csv")} {
		if _, err := Open(t.Context(), path, nil, plain); err == nil || !strings.Contains(err.Error(), path+": cannot read it") {
			t.Errorf("got %v", err)
		}
	}
}

func TestRowsAndWarnings(t *testing.T) {
	rows, warnings, err := readAll(t.Context(), strings.NewReader(
		"a1;a2;b1;b2;c;d;note\n1.125;;2;;0;nan\n\n2049;1e5;1e-9;2051;0;;x\n1;;1;;0;0x7fc00000\n"))
	wantRows := []Row{
		{ScaledVector: mma.ScaledVector{Vector: mma.Vector{A: []uint64{0x3c80}, B: []uint64{0x4000}}}, Line: 2, D: 0x7fc00000, HasD: true, AnyNaN: true},
		{ScaledVector: mma.ScaledVector{Vector: mma.Vector{A: []uint64{0x6800, 0x7c00}, B: []uint64{0, 0x6802}}}, Line: 4},
		{ScaledVector: mma.ScaledVector{Vector: mma.Vector{A: []uint64{0x3c00}, B: []uint64{0x3c00}}}, Line: 5, D: 0x7fc00000, HasD: true},
	}
	wantWarnings := []string{
		`standard input: ignored 1 column: "note"`,
		`standard input: rounded 2 values to nearest even; the first is row 4, column a1: "2049" became 2048 (0x6800) in fp16`,
		`standard input: rounded 1 value to zero (underflow); the first is row 4, column b1: "1e-9" became 0 (0x0000) in fp16`,
		`standard input: rounded 1 value to infinity (overflow); the first is row 4, column a2: "1e5" became +Inf (0x7c00) in fp16`,
		`standard input: d is empty in 1 row; the first is row 4`,
		`standard input: row 2, column a1: "1.125" was read with a decimal point, not a thousands separator`,
	}
	if diff := cmp.Diff(wantRows, rows) + cmp.Diff(wantWarnings, warnings); err != nil || diff != "" {
		t.Errorf("%v\n%s", err, diff)
	}
}

func TestBitsOfANarrowerFormatGetAWarning(t *testing.T) {
	for rows, want := range map[string]string{
		"0x3c00,0x3c00,0x3c00\n1,1,0x0\n":        `column c: "0x3c00" has 16 bits, like the others, but fp32 has 32: check --out`,
		"0x38,0x40,0x3f800000\n":                 "check --in",
		"0x38,0x3c00,0x41\n":                     "[]",
		"0x0038,0x0040,0x3c00\n1,1,0x3f800000\n": "[]",
		"1,1,0x1p-3\n":                           "[]",
	} {
		if _, warnings, err := readAll(t.Context(), strings.NewReader("a1,b1,c\n"+rows)); err != nil || !strings.Contains(fmt.Sprint(warnings), want) {
			t.Errorf("%q: got %q, %v", rows, warnings, err)
		}
	}
}

func TestTheWidestRow(t *testing.T) {
	for k, ok := range map[int]bool{maxProducts: true, maxProducts + 1: false} {
		var file strings.Builder
		for i := range k {
			fmt.Fprintf(&file, "a%d,b%[1]d,", i+1)
		}
		file.WriteString("c\n" + strings.Repeat("1.000000000000000000e+00,", 2*k) + "0\n")
		rows, _, err := readAll(t.Context(), strings.NewReader(file.String()))
		if ok && (err != nil || len(rows[0].A) != k) || !ok && !strings.Contains(fmt.Sprint(err), "at most 65536 products") {
			t.Errorf("k = %d: %v", k, err)
		}
	}
}

func TestAWaitingReadCanBeInterrupted(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	source, w := io.Pipe()
	defer w.Close()
	go func() {
		_, _ = io.WriteString(w, sample)
		cancel()
	}()
	if _, _, err := readAll(ctx, source); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func FuzzFile(f *testing.F) {
	for _, file := range sameFiles {
		f.Add([]byte(file))
	}
	for file := range badFiles {
		f.Add([]byte(file))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		rows, _, err := readAll(t.Context(), bytes.NewReader(file))
		if err == nil && len(rows) == 0 {
			t.Fatal("no rows and no error")
		}
		line := 1
		for _, row := range rows {
			batch := mma.Batch{K: len(row.A), A: row.A, B: row.B, C: []uint64{row.C}}
			if err := batch.Check(mma.Mode{In: mma.FP16, Out: mma.FP32, K: max(batch.K, 1)}); err != nil || row.Line <= line {
				t.Fatalf("row %+v after line %d: %v", row, line, err)
			}
			line = row.Line
		}
	})
}
