package vectorfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/width"
)

// Limits on one row.
const (
	maxRowBytes = 4 << 20
	maxProducts = 1 << 16
	maxCells    = 4 * maxProducts
)

// table splits text into records. It hands encoding/csv one line at a time, and so can take every kind of line
// ending, drop comments, number the rows as an editor does, and bound the size of a record.
type table struct {
	lines *bufio.Scanner
	count int // of lines read
	first int // the line on which the latest record starts

	csv         *csv.Reader
	separator   []byte
	valuesFirst bool   // the first column holds values, so a # there cannot be part of a label
	pending     []byte // the part of a line that csv has yet to take
	buffer      []byte
	plain       []string // the cells of a line that needed no csv
	size, cells int      // of the record so far
}

func newTable(r io.Reader) *table {
	t := &table{lines: bufio.NewScanner(r)}
	t.lines.Buffer(make([]byte, 64<<10), maxRowBytes)
	t.lines.Split(splitLines)
	return t
}

// splitLines ends a line at LF, CR or CRLF, or at the CRCRLF that Python's csv module can write on Windows.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	const window = 512 // searched at a time, so that a file with no LF is not searched to its end for each line
	end := -1
	for from := 0; end < 0 && from < len(data); from += window {
		part := data[from:min(from+window, len(data))]
		if i := bytes.IndexByte(part, '\n'); i >= 0 {
			part, end = part[:i], from+i
		}
		if i := bytes.IndexByte(part, '\r'); i >= 0 {
			end = from + i
		}
	}
	if end < 0 {
		if atEOF && len(data) > 0 {
			return len(data), data, nil
		}
		return 0, nil, nil
	}
	for _, ending := range []string{"\n", "\r\n", "\r\r\n"} {
		rest := data[end:min(end+len(ending), len(data))]
		if string(rest) == ending {
			return end + len(ending), data[:end], nil
		}
		if !atEOF && string(rest) == ending[:len(rest)] {
			return 0, nil, nil
		}
	}
	return end + 1, data[:end], nil
}

// line returns the next line, which is good until the next call.
func (t *table) line() ([]byte, error) {
	ok := t.lines.Scan()
	// After a failed read the scanner still offers the stump of a line, so the error comes first.
	switch err := t.lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return nil, tooLong(t.count + 1)
	case err != nil:
		return nil, err
	case !ok:
		return nil, io.EOF
	}
	t.count++
	return bytes.TrimPrefix(t.lines.Bytes(), []byte("\ufeff")), nil // files that were joined keep their marks
}

func tooLong(row int) error {
	return fmt.Errorf("row %d is longer than %d MiB or %d cells: check its line endings and quotation marks",
		row, maxRowBytes>>20, maxCells)
}

func newCSV(r io.Reader, separator rune) *csv.Reader {
	c := csv.NewReader(r)
	c.Comma, c.FieldsPerRecord, c.ReuseRecord = separator, -1, true
	c.TrimLeadingSpace = separator != '\t' // which would swallow empty cells
	return c
}

// start begins the records, after the header.
func (t *table) start(separator rune, valuesFirst bool) {
	t.csv, t.separator, t.valuesFirst = newCSV(t, separator), []byte{byte(separator)}, valuesFirst
}

// firstLine starts the next record.
func (t *table) firstLine() ([]byte, error) {
	t.size, t.cells = 0, 0
	return t.nextLine()
}

// record returns the tidied cells of the record that starts with that line. They are good until the next call.
func (t *table) record(line []byte) ([]string, error) {
	if isPlain(line) {
		return t.split(string(line)), nil
	}
	t.offer(line)
	cells, err := t.csv.Read()
	if parse := new(csv.ParseError); errors.As(err, &parse) {
		err = fmt.Errorf("row %d has a stray or unclosed quotation mark: put a pair around the whole cell, or none", t.first)
	}
	return tidy(cells), err
}

// isPlain reports whether a line is ASCII, and has no quotation mark.
func isPlain(line []byte) bool {
	var all uint64
	rest := line
	for ; len(rest) >= 8; rest = rest[8:] {
		all |= binary.LittleEndian.Uint64(rest)
	}
	for _, c := range rest {
		all |= uint64(c)
	}
	return all&0x8080808080808080 == 0 && bytes.IndexByte(line, '"') < 0
}

// split gives a plain line the cells that csv and tidy would, in a fraction of the time.
func (t *table) split(line string) []string {
	cells, separator := t.plain[:0], t.separator[0]
	for more := true; more; {
		if separator == ' ' {
			line = strings.TrimLeft(line, " \t\v\f")
		}
		cell := line
		end := strings.IndexByte(line, separator)
		if more = end >= 0; more {
			cell, line = line[:end], line[end+1:]
		}
		if cell != "" && min(cell[0], cell[len(cell)-1]) <= ' ' {
			cell = strings.TrimSpace(cell)
		}
		cells = append(cells, cell)
	}
	t.plain = cells
	return cells
}

// nextLine returns the next line of the record, or the first of a new one.
func (t *table) nextLine() ([]byte, error) {
	for {
		line, err := t.line()
		if err != nil {
			return nil, err
		}
		if t.size == 0 {
			if t.first = t.count; t.holdsNoData(line) {
				continue
			}
		}
		t.size, t.cells = t.size+len(line)+1, t.cells+bytes.Count(line, t.separator)
		if t.size > maxRowBytes || t.cells > maxCells {
			return nil, tooLong(t.first)
		}
		return bytes.TrimRight(line, " "), nil
	}
}

func (t *table) offer(line []byte) {
	t.buffer = append(append(t.buffer[:0], line...), '\n')
	t.pending = t.buffer
}

// Read gives csv at most the rest of one line, so that it never reads ahead.
func (t *table) Read(p []byte) (int, error) {
	if len(t.pending) == 0 {
		line, err := t.nextLine()
		if err != nil {
			return 0, err
		}
		t.offer(line)
	}
	n := copy(p, t.pending)
	t.pending = t.pending[n:]
	return n, nil
}

// spreadsheetError matches a row that starts with a failed cell, such as #N/A, #DIV/0! or ####.
var spreadsheetError = regexp.MustCompile(`^#(#+|[¡¿]?\p{Lu}[\p{Lu}\d/_.]*[!?]?)[,;\t]`)

// holdsNoData reports whether a line is blank, a comment, a Markdown code fence or the DOS end-of-file mark.
func (t *table) holdsNoData(line []byte) bool {
	line = bytes.TrimLeft(line, " ")
	if bytes.HasPrefix(line, []byte("#")) {
		return !spreadsheetError.Match(line) && (t.valuesFirst || bytes.Count(line, t.separator) < 3)
	}
	return len(line) == 0 || bytes.HasPrefix(line, []byte("```")) || string(line) == "\x1a"
}

// tidy trims each cell, and gives typeset characters their plain forms.
func tidy(cells []string) []string {
	for i, s := range cells {
		var all byte
		for j := range len(s) {
			all |= s[j]
		}
		if all >= utf8.RuneSelf {
			s = strings.Map(plainRune, width.Fold.String(s))
		}
		cells[i] = strings.TrimSpace(s)
	}
	return cells
}

func plainRune(r rune) rune {
	switch {
	case r == '−', r == '–':
		return '-'
	case unicode.Is(unicode.Cf, r): // invisible, such as a zero-width space
		return ' '
	}
	return r
}

// filled is the number of cells up to the last that is not empty.
func filled(cells []string) int {
	n := len(cells)
	for n > 0 && cells[n-1] == "" {
		n--
	}
	return n
}
