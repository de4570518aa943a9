package page

import (
	"fmt"
	"strings"
)

// Chart is a picture of one figure over time. Both axes start at zero.
type Chart struct {
	Title, Caption string
	Points         []Point
	// Right and Top are where the axes end, and their labels name those values.
	Right, Top           float64
	RightLabel, TopLabel string
}

// Point is the figure of the stretch of time that ends at X. A bad stretch is marked.
type Point struct {
	X, Y float64
	Bad  bool
}

// Kind implements [Block].
func (Chart) Kind() string { return "chart" }

func (c Chart) empty() bool { return len(c.Points) == 0 || c.Right <= 0 || c.Top <= 0 }

// The size of the plot, as page.html has it.
const plotWidth, plotHeight = 1000, 100

// Line is the SVG path of the figure, which is level over each stretch.
func (c Chart) Line() string {
	var b strings.Builder
	for i, p := range c.Points {
		fmt.Fprintf(&b, "%s%.1fH%.1f", []string{"M0 ", "V"}[min(i, 1)], plotHeight*(1-p.Y/c.Top), plotWidth*p.X/c.Right)
	}
	return b.String()
}

// Bands is the SVG path that covers the bad stretches.
func (c Chart) Bands() string {
	var b strings.Builder
	var from float64
	for _, p := range c.Points {
		to := plotWidth * p.X / c.Right
		if p.Bad {
			fmt.Fprintf(&b, "M%.1f 0H%.1fV%dH%.1fz", from, to, plotHeight, from)
		}
		from = to
	}
	return b.String()
}
