package simulate

import (
	"fmt"
	"html"
	"math"
	"strings"
	"time"
)

// The plot's frame, in pixels.
const (
	plotWidth, plotHeight = 860, 400
	left, right           = 50.0, 610.0
	top, bottom           = 50.0, 355.0
	labelHeight           = 17.0
)

// colours can be told apart with any common colour blindness.
var colours = map[Scheme]string{
	NoSharing:   "#777777",
	WholeVideos: "#d55e00",
	Potluck:     "#0072b2",
	WithGateway: "#009e73",
	Ceiling:     "#000000",
}

// Plot draws, as SVG, the share that each scheme saves over a trace of the given span.
func Plot(results []Result, span time.Duration, title string) []byte {
	highest := 0.1
	for _, r := range results {
		for _, saved := range r.History {
			highest = max(highest, math.Ceil(saved*10)/10)
		}
	}
	x := func(period float64) float64 { return left + (right-left)*period/periods }
	y := func(saved float64) float64 { return bottom - (bottom-top)*saved/highest }

	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="13">`+"\n",
		plotWidth, plotHeight)
	text := func(x, y float64, anchor, colour, words string) {
		svg = fmt.Appendf(svg, `<text x="%.1f" y="%.1f" text-anchor="%s" fill="%s">%s</text>`+"\n",
			x, y, anchor, colour, html.EscapeString(words))
	}
	svg = fmt.Appendf(svg, `<rect width="100%%" height="100%%" fill="white"/>`+
		`<rect x="%.1f" y="%g" width="%.1f" height="%g" fill="#f2f2f2"/>`+"\n",
		x(warmUp), top, right-x(warmUp), bottom-top)
	text(left, 24, "start", "black", "Uplink saved: "+title)
	text((x(warmUp)+right)/2, top-6, "middle", "#555555", "counted")
	for tenth := 0.0; tenth < highest*10+0.5; tenth++ {
		svg = fmt.Appendf(svg, `<path d="M%g %.1fH%g" stroke="#dddddd"/>`+"\n", left, y(tenth/10), right)
		text(left-8, y(tenth/10)+4, "end", "#555555", fmt.Sprintf("%.0f%%", tenth*10))
	}
	length, unit := span.Hours()/24, "days"
	if span < 2*day {
		length, unit = span.Hours(), "hours"
	}
	for quarter := range 5 {
		text(x(float64(quarter)*periods/4), bottom+18, "middle", "#555555", fmt.Sprintf("%.3g", length*float64(quarter)/4))
	}
	text((left+right)/2, bottom+36, "middle", "#555555", unit)

	label := math.Inf(1)
	for _, r := range results {
		var points strings.Builder
		for period, saved := range r.History {
			fmt.Fprintf(&points, "%.1f,%.1f ", x(float64(period)+0.5), y(saved))
		}
		svg = fmt.Appendf(svg, `<polyline points="%s" fill="none" stroke="%s" stroke-width="2"/>`+"\n", points.String(), colours[r.Scheme])
		label = min(y(r.Saved)+4, label-labelHeight) // each above the last, so that none overlap
		text(right+8, label, "start", colours[r.Scheme], fmt.Sprintf("%.1f%% %s", 100*r.Saved, r.Scheme))
	}
	return append(svg, "</svg>\n"...)
}
