// Package page lays out one document for a terminal, as Markdown or as HTML. Every string in a page is plain text,
// whoever wrote it, and each layout keeps it so.
package page

import "github.com/tcprobe/tcprobe/cmd/internal/view/diagram"

// Block is a part of a page. Tiles, Grid, Chart, Plot and Accumulator are pictures, which only HTML shows.
type Block interface {
	// Kind names the block's type, for the HTML templates.
	Kind() string
}

// Section is a titled run of blocks. A page is one.
type Section struct {
	Title  string
	Marks  []string // such as "simulated"
	Anchor string
	Folded bool // HTML shows only the title until the reader opens it
	Blocks []Block
}

// Add appends blocks, leaving out each that has nothing in it.
func (s *Section) Add(blocks ...Block) {
	for _, b := range blocks {
		if e, ok := b.(interface{ empty() bool }); !ok || !e.empty() {
			s.Blocks = append(s.Blocks, b)
		}
	}
}

// Titled returns a section that holds blocks.
func Titled(title string, blocks ...Block) Section {
	s := Section{Title: title}
	s.Add(blocks...)
	return s
}

// Tone says how a piece of text should strike the reader. The words must say the same without it.
type Tone string

// The tones.
const (
	Good  Tone = "good"
	Warn  Tone = "warn"
	Bad   Tone = "bad"
	Quiet Tone = "quiet"
	Lead  Tone = "lead" // the opening words of an item
)

// Link points to a device, to its comparison with another, to a job, or to the grid of every device.
type Link struct {
	Device, Against, Job string
	EveryDevice          bool
}

// Span is a piece of text.
type Span struct {
	Text  string
	Tone  Tone
	Link  Link
	Marks []string
	Comma bool // a comma follows the marks
	Class int  // from 1: the text is the name of a class, and this chooses its colour
}

// Cells returns plain spans.
func Cells(texts ...string) []Span {
	spans := make([]Span, len(texts))
	for i, t := range texts {
		spans[i].Text = t
	}
	return spans
}

// Para is a paragraph.
type Para Span

// List holds items, whose spans are joined with spaces.
type List [][]Span

// Facts holds names and their values.
type Facts [][2]string

// Table has one span for each column in each row. A line break in a heading is a place to break it.
type Table struct {
	Head  []string
	Rows  [][]Span
	Notes []string
}

// Code is lines to be copied, which are never wrapped.
type Code []string

// Bits is the diagram of one dot product.
type Bits []diagram.Block

// Tiles holds the figures that sum up a page.
type Tiles []Tile

// Tile is one figure.
type Tile struct {
	Figure, Label string
	Tone          Tone
}

// Grid has a row for each device and a column for each mode.
type Grid struct {
	Bands []Band
	Rows  []GridRow
}

// Band is a run of columns under one heading.
type Band struct {
	Title   string
	Columns []string
}

// GridRow is one device. More counts any others that it stands for. If it has no cells, Note says why.
type GridRow struct {
	Device, More, Model, Note Span
	Cells                     []Span
}

// Accumulator is a picture of the places of an adder, highest first.
type Accumulator struct {
	Title, Caption string
	Parts          []Part
}

// Part is a run of places. Its role is "carry", "kept", "extra" or "lost".
type Part struct {
	Role, Label string
	Bits        int
	Open        bool // there may be more
}

// Kind implements [Block].
func (Section) Kind() string { return "section" }

// Kind implements [Block].
func (Para) Kind() string { return "para" }

// Kind implements [Block].
func (List) Kind() string { return "list" }

// Kind implements [Block].
func (Facts) Kind() string { return "facts" }

// Kind implements [Block].
func (Table) Kind() string { return "table" }

// Kind implements [Block].
func (Code) Kind() string { return "code" }

// Kind implements [Block].
func (Bits) Kind() string { return "bits" }

// Kind implements [Block].
func (Tiles) Kind() string { return "tiles" }

// Kind implements [Block].
func (Grid) Kind() string { return "grid" }

// Kind implements [Block].
func (Accumulator) Kind() string { return "accumulator" }

func (s Section) empty() bool { return len(s.Blocks) == 0 }
func (p Para) empty() bool    { return p.Text == "" }
func (l List) empty() bool    { return len(l) == 0 }
func (f Facts) empty() bool   { return len(f) == 0 }
func (t Table) empty() bool   { return len(t.Rows) == 0 }
func (g Grid) empty() bool    { return len(g.Rows) == 0 }
