package vectorfile

import (
	"fmt"
	"strings"
)

// marks watches a file's decimal marks. Each cell is read as if its mark were a decimal one, but 1,234 or 1.234
// could also be a whole number with a thousands separator. The rest of the file must then bear the reading out.
type marks struct{ point, comma evidence }

// evidence holds the first cells that used a mark.
type evidence struct {
	certain  cell // one in which it can only be a decimal mark
	doubtful cell
}

func (m *marks) observe(c cell) error {
	this, other := &m.point, &m.comma
	at := strings.IndexByte(c.text, '.')
	if at < 0 {
		if at = strings.IndexByte(c.text, ','); at < 0 {
			return nil
		}
		this, other = other, this
	}
	first := &this.certain
	if couldBeThousands(strings.TrimLeft(c.text[:at], "+-"), c.text[at+1:]) {
		first = &this.doubtful
	}
	if first.row > 0 {
		return nil
	}
	*first = c
	switch {
	case this.doubtful.row > 0 && other.certain.row > 0:
		return conflict(this.doubtful, other.certain)
	case other.doubtful.row > 0:
		return conflict(other.doubtful, c)
	}
	return nil
}

// knows reports whether a further cell with this mark, or with none, would tell nothing new.
func (m *marks) knows(mark byte, doubtful bool) bool {
	e := &m.point
	if mark == ',' {
		e = &m.comma
	}
	return mark == 0 || doubtful && e.doubtful.row > 0 || !doubtful && e.certain.row > 0
}

func couldBeThousands(before, after string) bool {
	return len(before) >= 1 && len(before) <= 3 && before[0] != '0' && len(after) == 3 && !strings.ContainsAny(after, "eE")
}

func conflict(doubtful, other cell) error {
	return fmt.Errorf("%v may have a thousands separator, since the other mark is in %v; "+
		"use one decimal mark, and no thousands separators", doubtful, other)
}

// settle ends the file. Semicolons announce decimal commas; without them, some cell must have proved the comma.
func (m *marks) settle(separator rune) error {
	if separator != ';' && m.comma.doubtful.row > 0 && m.comma.certain.row == 0 {
		return fmt.Errorf("%v could have a decimal comma or a thousands separator: write a decimal point, or no mark", m.comma.doubtful)
	}
	return nil
}

// doubt is the warning for a file whose semicolons suggest decimal commas, and whose points prove nothing.
func (m *marks) doubt(separator rune) string {
	if separator == ';' && m.point.doubtful.row > 0 && m.point.certain.row == 0 {
		return fmt.Sprintf("%v was read with a decimal point, not a thousands separator", m.point.doubtful)
	}
	return ""
}
