package page

import (
	"fmt"
	"html"
	"html/template"
	"math"
	"slices"
	"strings"

	"github.com/tcprobe/tcprobe/internal/base/text"
)

// Plot is a chart with two logarithmic axes. It leaves out points that are not positive.
type Plot struct {
	Title, XLabel, YLabel string
	// Key explains the two kinds of line.
	Key    string
	Series []Series
}

// Series is a solid line with markers, and a dashed line of the same colour.
type Series struct {
	Name          string
	Solid, Dashed [][2]float64
}

// Kind implements [Block].
func (Plot) Kind() string { return "plot" }

// The colours are Okabe and Ito's, which people with any common colour blindness tell apart. Markers serve in print.
var (
	plotColours = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"}
	plotMarkers = []string{
		"m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0", "m-3.5-3.5h7v7h-7z", "m0-5l4.5 8.5h-9z", "m0-5l5 5l-5 5l-5-5z", "m0 5l4.5-8.5h-9z",
	}
)

// The frame of a plot, in pixels.
const (
	plotLeft, plotRight, plotTop, plotBottom = 76, 696, 44, 404
	legendLine                               = 20
)

// logAxis runs between two powers of a base.
type logAxis struct{ base, low, high, from, to float64 }

func (a *logAxis) include(x float64) {
	if power := math.Round(math.Log(x)/math.Log(a.base)*1e9) / 1e9; x > 0 {
		a.low, a.high = min(a.low, math.Floor(power)), max(a.high, math.Ceil(power))
	}
}

// ticks gives the axis some length, and returns about a dozen of its powers at most.
func (a *logAxis) ticks() (powers []float64) {
	if a.low > a.high {
		a.low, a.high = 0, 0
	}
	a.high = max(a.high, a.low+1)
	for power := a.low; power <= a.high; power += math.Ceil((a.high - a.low) / 12) {
		powers = append(powers, power)
	}
	return powers
}

func (a *logAxis) at(x float64) float64 {
	return a.from + (a.to-a.from)*(math.Log(x)/math.Log(a.base)-a.low)/(a.high-a.low)
}

// SVG is the plot as a picture that needs no other file, and no style sheet.
func (p Plot) SVG() template.HTML {
	x, y := logAxis{2, math.Inf(1), math.Inf(-1), plotLeft, plotRight}, logAxis{10, math.Inf(1), math.Inf(-1), plotBottom, plotTop}
	for _, s := range p.Series {
		for _, point := range slices.Concat(s.Solid, s.Dashed) {
			x.include(point[0])
			y.include(point[1])
		}
	}
	var b strings.Builder
	add := func(format string, args ...any) { fmt.Fprintf(&b, format+"\n", args...) }
	legend, width := plotBottom+66, plotRight+34
	height := legend + legendLine*len(p.Series) + 14
	add(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img" `+
		`font-family="sans-serif" font-size="13" fill="#1a2230" style="max-width: 100%%; height: auto">`, width, height)
	add(`<title>%s</title><rect width="100%%" height="100%%" fill="#fff"/>`, escapeXML(p.Title))
	add(`<text x="%d" y="26" font-size="15" font-weight="bold">%s</text>`, plotLeft, escapeXML(p.Title))
	for _, power := range x.ticks() {
		add(`<path d="M%.1f %dV%d" stroke="#dde1e8"/><text x="%.1[1]f" y="%[4]d" text-anchor="middle">%.0[5]f</text>`,
			x.at(math.Exp2(power)), plotTop, plotBottom, plotBottom+18, math.Exp2(power))
	}
	for _, power := range y.ticks() {
		level := y.at(math.Pow(10, power))
		add(`<path d="M%d %.1fH%d" stroke="#dde1e8"/><text x="%d" y="%.1f" text-anchor="end">10<tspan dy="-6" font-size="10">%s</tspan></text>`,
			plotLeft, level, plotRight, plotLeft-8, level+5, strings.Replace(fmt.Sprint(int(power)), "-", "−", 1))
	}
	add(`<path d="M%d %dV%dH%d" fill="none" stroke="#586174"/>`, plotLeft, plotTop, plotBottom, plotRight)
	add(`<text x="%d" y="%d" text-anchor="middle">%s</text>`, (plotLeft+plotRight)/2, plotBottom+40, escapeXML(p.XLabel))
	add(`<text transform="translate(20 %d) rotate(-90)" text-anchor="middle">%s</text>`, (plotTop+plotBottom)/2, escapeXML(p.YLabel))
	for i, s := range p.Series {
		colour, marker, row := plotColours[i%len(plotColours)], plotMarkers[i%len(plotMarkers)], legend+legendLine*i
		solid, markers := trace(s.Solid, &x, &y, marker)
		dashed, ticks := trace(s.Dashed, &x, &y, "m-4 0h8")
		add(`<g fill="none" stroke="%s"><path d="%s" stroke-dasharray="6 4"/><path d="%s"/>`, colour, dashed, ticks)
		add(`<path d="%sM%d %dh28" stroke-width="2"/><path d="%sM%d %d%s" fill="%s"/></g>`, solid, plotLeft, row-4, markers, plotLeft+14, row-4, marker, colour)
		add(`<text x="%d" y="%d">%s</text>`, plotLeft+36, row, escapeXML(s.Name))
	}
	add(`<text x="%d" y="%d" fill="#586174">%s</text></svg>`, plotLeft, legend+legendLine*len(p.Series), escapeXML(p.Key))
	return template.HTML(b.String())
}

// trace returns the paths of a line and of its markers. The line breaks at a point that cannot be drawn.
func trace(points [][2]float64, x, y *logAxis, marker string) (line, markers string) {
	pen := "M"
	for _, point := range points {
		if point[1] <= 0 {
			pen = "M"
			continue
		}
		at := fmt.Sprintf("%.1f %.1f", x.at(point[0]), y.at(point[1]))
		line, markers, pen = line+pen+at, markers+"M"+at+marker, "L"
	}
	return line, markers
}

// noncharacters are those that [text.Line] leaves, and XML does not allow.
var noncharacters = strings.NewReplacer("\ufffe", "\ufffd", "\uffff", "\ufffd")

func escapeXML(s string) string { return html.EscapeString(noncharacters.Replace(text.Line(s))) }
