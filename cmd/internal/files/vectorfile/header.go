package vectorfile

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// maxTitle is the number of lines that may stand above the header.
const maxTitle = 1000

const headerAdvice = "the header must be a1,…,ak,b1,…,bk,c, with an optional d"

// header says which column holds what.
type header struct {
	separator rune
	names     []string // of every column
	row       int
	a, b      []int
	sa, sb    []int // the block scales
	c, d      int   // d is −1 if there is none
	needed    int   // the number of cells up to the last column that is read
	ignored   []string
}

// findHeader skips lines until one is a header, whose separator is then that of the file.
func findHeader(t *table) (header, error) {
	var above []string
	var nearMiss error
	for size := 0; t.count <= maxTitle && size < maxRowBytes; {
		raw, err := t.line()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return header{}, err
		}
		line := string(raw)
		for _, separator := range ",;\t " {
			// NumPy writes its header as a comment.
			h, err := parseHeader(split(strings.TrimLeft(line, "# "), separator), separator)
			if err == nil {
				h.row = t.count
				return h, h.checkTitle(above)
			}
			if !errors.Is(err, errNoHeader) && (nearMiss == nil || line[0] != '#') {
				nearMiss = fmt.Errorf("row %d: %w; %s", t.count, err, headerAdvice)
			}
		}
		above, size = append(above, line), size+len(line)
	}
	first := slices.IndexFunc(above, func(line string) bool { return strings.TrimSpace(line) != "" })
	switch {
	case nearMiss != nil:
		return header{}, nearMiss
	case first < 0:
		return header{}, errors.New("it is empty; " + headerAdvice)
	case strings.ContainsRune(strings.Join(above, ""), 0):
		return header{}, errors.New("it is not a text file: save it as CSV")
	}
	return header{}, fmt.Errorf("found no header up to row %d (row %d is %s); %s, separated by commas, semicolons or tabs",
		t.count, first+1, quote(above[first]), headerAdvice)
}

// split returns the cells of one line, or none if it is not a record.
func split(line string, separator rune) []string {
	if n := strings.Count(line, string(separator)); n == 0 || n > maxCells {
		return nil
	}
	c := newCSV(strings.NewReader(line), separator)
	c.LazyQuotes = true
	cells, _ := c.Read()
	return slices.Clone(cells[:filled(tidy(cells))])
}

var (
	errNoHeader = errors.New("not a header")
	// operandName matches a1, and also a_1, a 1, a[1], a(1) and a bare a; and the same for b, sa and sb.
	operandName = regexp.MustCompile(`^(s?[ab])(?:[ _]?(\d{1,9})|\[(\d{1,9})\]|\((\d{1,9})\))?$`)
)

func parseHeader(names []string, separator rune) (header, error) {
	h := header{separator: separator, names: names, d: -1}
	columns := map[string]map[int]int{"a": {}, "b": {}, "sa": {}, "sb": {}, "c": {}, "d": {}} // by letter, then by position
	var twice error
	numbered := false
	for column, name := range names {
		letter, position := strings.ToLower(name), 1
		if m := operandName.FindStringSubmatch(letter); m != nil {
			if letter = m[1]; len(m[0]) > len(letter) {
				position, _ = strconv.Atoi(m[2] + m[3] + m[4])
				numbered = true
			}
		}
		if columns[letter] == nil {
			if name != "" {
				h.ignored = append(h.ignored, name)
			}
			continue
		}
		if earlier, ok := columns[letter][position]; ok && twice == nil {
			twice = fmt.Errorf("columns %d and %d are both %s", earlier+1, column+1, name)
		}
		columns[letter][position], h.needed = column, column+1
	}
	// A title may well mention a, b and c, so the looser forms of header must hold nothing else.
	loose := !numbered || separator == ' '
	if len(columns["a"])+len(columns["b"]) == 0 || loose && len(h.ignored) > 0 {
		return h, errNoHeader
	}
	if twice != nil {
		return h, twice
	}
	var ok bool
	if h.c, ok = columns["c"][1]; !ok {
		return h, errors.New("there is no column c (fill it with 0 for a plain dot product)")
	}
	if d, ok := columns["d"][1]; ok {
		h.d = d
	}
	var err error
	if h.a, h.b, err = pair(columns, "a", "b"); err == nil {
		h.sa, h.sb, err = pair(columns, "sa", "sb")
	}
	return h, err
}

// pair lists the columns of two names in order. Positions count from 1, or from 0.
func pair(columns map[string]map[int]int, nameA, nameB string) (listA, listB []int, err error) {
	a, b := columns[nameA], columns[nameB]
	positions := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	if positions == nil {
		return nil, nil, nil
	}
	for i, last := min(slices.Min(positions), 1), slices.Max(positions); i <= last; i++ {
		columnA, hasA := a[i]
		columnB, hasB := b[i]
		switch {
		case !hasA:
			return nil, nil, fmt.Errorf("there is no column %s%d", nameA, i)
		case !hasB:
			return nil, nil, fmt.Errorf("there is no column %s%d", nameB, i)
		case len(listA) == maxProducts:
			return nil, nil, fmt.Errorf("a row may have at most %d products", maxProducts)
		}
		listA, listB = append(listA, columnA), append(listB, columnB)
	}
	return listA, listB, nil
}

// checkTitle makes sure that no vector is skipped as part of the title, as after sorting a whole sheet.
func (h *header) checkTitle(lines []string) error {
	for i, line := range lines {
		cells := split(line, h.separator)
		if len(cells) >= h.needed && !strings.HasPrefix(line, "#") &&
			startsLikeNumber(cells[h.a[0]]) && startsLikeNumber(cells[h.b[0]]) && startsLikeNumber(cells[h.c]) {
			return fmt.Errorf("row %d holds numbers, but the header is row %d: move the header above them", i+1, len(lines)+1)
		}
	}
	return nil
}

func startsLikeNumber(s string) bool { return strings.IndexAny(s, "0123456789+-.") == 0 }

// used lists the columns that are read, and −1 for a missing d.
func (h *header) used() []int { return slices.Concat(h.a, h.b, h.sa, h.sb, []int{h.c, h.d}) }

// repeatedBy reports whether a record is the header again, as where two files were joined.
func (h *header) repeatedBy(cells []string) bool {
	return slices.EqualFunc(cells[:filled(cells)], h.names, strings.EqualFold)
}

func (h *header) checkWidth(cells []string, row int) error {
	if len(cells) < h.needed {
		return fmt.Errorf("row %d, column %s: the row ends before it, with %d of the header's %d cells (it starts %s); "+
			"complete the row, or remove it", row, h.nextUsed(len(cells)), len(cells), len(h.names), quote(cells[0]))
	}
	if n := filled(cells); n > len(h.names) {
		advice := "remove the extra ones"
		if h.separator == ',' {
			advice += ", and if the numbers have decimal commas, separate the cells with semicolons"
		}
		return fmt.Errorf("row %d has %d cells, but the header has %d columns: %s", row, n, len(h.names), advice)
	}
	return nil
}

// nextUsed names the first column from this one on that is read.
func (h *header) nextUsed(from int) string {
	used := slices.DeleteFunc(h.used(), func(column int) bool { return column < from })
	return h.names[slices.Min(used)]
}
