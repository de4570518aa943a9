package page

import (
	_ "embed"
	"html/template"
	"io"
	"strings"
	"sync"

	"github.com/tcprobe/tcprobe/internal/base/text"
)

// CSS styles what [HTML] writes.
//
//go:embed page.css
var CSS string

//go:embed page.html
var layout string

// colours is the number of class colours in CSS.
const colours = 10

// nested is a block and the level of its headings.
type nested struct {
	Block Block
	Level int
}

var templates = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("").Funcs(template.FuncMap{
		"t":      text.Line,
		"lines":  func(s string) []string { return strings.Split(s, "\n") },
		"at":     func(b Block, level int) nested { return nested{b, level} },
		"next":   func(n int) int { return n + 1 },
		"colour": func(class int) int { return (class-1)%colours + 1 },
		"prose":  func(s Span) bool { return len(s.Text) > 28 },
		"href":   func(Link) string { return "" },
		"css":    func() template.CSS { return template.CSS(CSS) },
	}).Parse(layout))
})

// HTML writes a page as a fragment. href returns the address of a link, or "" to leave it as text.
func HTML(w io.Writer, s Section, href func(Link) string) error {
	return execute(w, "fragment", s, href)
}

// HTMLFile writes a page as a whole document that needs no other file.
func HTMLFile(w io.Writer, s Section, href func(Link) string) error {
	return execute(w, "file", s, href)
}

func execute(w io.Writer, name string, s Section, href func(Link) string) error {
	t, err := templates().Clone()
	if err != nil {
		return err
	}
	return t.Funcs(template.FuncMap{"href": href}).ExecuteTemplate(w, name, s)
}
