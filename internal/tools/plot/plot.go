// Package plot draws line charts as small, self-contained SVG files.
package plot

import (
	"fmt"
	"html"
	"math"
	"os"
	"strconv"
	"strings"
)

// Point is one measurement.
type Point struct{ X, Y float64 }

// Line is one series. A dashed one is a reference rather than a measurement.
type Line struct {
	Name   string
	Points []Point
	Dashed bool
}

// Chart is one panel. Its axes start at zero.
type Chart struct {
	Title, X, Y string
	Lines       []Line
}

const (
	width, height            = 440, 300
	left, right, top, bottom = 56, 14, 68, 42
	columns                  = 2
	// Series shorter than this get a dot at each point.
	fewPoints = 12
)

// colours is the Okabe-Ito palette, which colour-blind readers can tell apart.
var colours = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"}

// Write draws the charts in a grid, two to a row.
func Write(path string, charts ...Chart) error {
	return os.WriteFile(path, []byte(svg(charts)), 0o644)
}

func svg(charts []Chart) string {
	var b strings.Builder
	w, h := width*min(len(charts), columns), height*((len(charts)+columns-1)/columns)
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="11">`+"\n", w, h)
	b.WriteString(`<rect width="100%" height="100%" fill="white"/>` + "\n")
	for i, c := range charts {
		fmt.Fprintf(&b, `<g transform="translate(%d %d)">`+"\n", i%columns*width, i/columns*height)
		c.draw(&b)
		b.WriteString("</g>\n")
	}
	return b.String() + "</svg>\n"
}

// axis runs from zero to ticks times step.
type axis struct {
	step  float64
	ticks int
}

func newAxis(highest float64) axis {
	if highest <= 0 {
		return axis{1, 1}
	}
	step := math.Pow(10, math.Floor(math.Log10(highest/5)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if highest/(step*factor) <= 6 {
			step *= factor
			break
		}
	}
	return axis{step, int(math.Ceil(highest / step))}
}

func (a axis) share(value float64) float64 { return value / (a.step * float64(a.ticks)) }

func (a axis) label(tick int) string { return strconv.FormatFloat(a.step*float64(tick), 'g', 6, 64) }

func text(b *strings.Builder, x, y float64, attributes, s string) {
	fmt.Fprintf(b, `<text x="%.1f" y="%.1f" %s>%s</text>`+"\n", x, y, attributes, html.EscapeString(s))
}

func (c Chart) draw(b *strings.Builder) {
	var highest Point
	for _, line := range c.Lines {
		for _, p := range line.Points {
			highest = Point{max(highest.X, p.X), max(highest.Y, p.Y)}
		}
	}
	xs, ys := newAxis(highest.X), newAxis(highest.Y)
	x := func(value float64) float64 { return left + xs.share(value)*(width-left-right) }
	y := func(value float64) float64 { return height - bottom - ys.share(value)*(height-top-bottom) }

	text(b, left, 20, `font-size="13" font-weight="bold"`, c.Title)
	text(b, (left+width-right)/2, height-8, `text-anchor="middle"`, c.X)
	text(b, -(top+height-bottom)/2, 14, `text-anchor="middle" transform="rotate(-90)"`, c.Y)
	for tick := range xs.ticks + 1 {
		text(b, x(xs.step*float64(tick)), height-bottom+15, `text-anchor="middle"`, xs.label(tick))
	}
	for tick := range ys.ticks + 1 {
		at := y(ys.step * float64(tick))
		fmt.Fprintf(b, `<path d="M%d %.1fH%d" stroke="#ddd"/>`+"\n", left, at, width-right)
		text(b, left-6, at+4, `text-anchor="end"`, ys.label(tick))
	}
	for i, line := range c.Lines {
		colour := colours[i%len(colours)]
		style := fmt.Sprintf(`fill="none" stroke="%s" stroke-width="1.8"`, colour)
		if line.Dashed {
			style += ` stroke-dasharray="5 3"`
		}
		var points []string
		for _, p := range line.Points {
			points = append(points, fmt.Sprintf("%.1f,%.1f", x(p.X), y(p.Y)))
			if len(line.Points) < fewPoints && !line.Dashed {
				fmt.Fprintf(b, `<circle cx="%.1f" cy="%.1f" r="3" fill="%s"/>`+"\n", x(p.X), y(p.Y), colour)
			}
		}
		fmt.Fprintf(b, `<polyline points="%s" %s/>`+"\n", strings.Join(points, " "), style)
		keyX, keyY := float64(left+i%2*185), float64(36+i/2*14)
		fmt.Fprintf(b, `<path d="M%.0f %.0fh18" %s/>`+"\n", keyX, keyY, style)
		text(b, keyX+23, keyY+4, "", line.Name)
	}
}
