package vectorfile

import (
	"bufio"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/output"
)

var (
	writtenHead = regexp.MustCompile(`^(a\d+,)+(b\d+,)+(sa\d+,)*(sb\d+,)*c$`)
	writtenRow  = regexp.MustCompile(`^0x[0-9a-f]+(,0x[0-9a-f]+)*$`)
)

// Output is a file of vectors that tcprobe writes. It replaces only one that has no results, and is still as tcprobe
// would write it: a header, and raw bits.
var Output = output.Kind{Name: "a file of vectors as tcprobe writes them", Endings: []string{".csv", ".txt"}, Replaceable: untouched}

func untouched(file *io.SectionReader) error {
	lines := bufio.NewScanner(file)
	lines.Scan()
	head := lines.Text()
	if slices.Contains(strings.Split(head, ","), "d") {
		return errors.New("it holds results in a column d")
	} else if !writtenHead.MatchString(head) {
		return output.ErrOtherKind
	}
	for lines.Scan() {
		if row := lines.Text(); !writtenRow.MatchString(row) || strings.Count(row, ",") != strings.Count(head, ",") {
			return errors.New("it holds more than the vectors that tcprobe writes")
		}
	}
	if lines.Err() != nil {
		return output.ErrOtherKind
	}
	return nil
}
