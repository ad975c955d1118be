package crowds

import (
	"bytes"
	"fmt"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/origin"
	"github.com/potluck-cache/potluck/internal/demo/lab"
)

const (
	// One link carries linkViewers at high quality, before TCP's and IP's headers.
	linkViewers = 20
	linkRate    = linkViewers * 960_000 / 4
)

var crowdPhases = []lab.Phase{
	{Size: linkViewers / 4, Over: 4 * time.Second}, {Size: linkViewers / 4, Over: 6 * time.Second},
	{Size: 6 * linkViewers, Over: 60 * time.Second}, {Size: 6 * linkViewers, Over: 25 * time.Second},
	{Size: linkViewers / 4, Over: 40 * time.Second}, {Size: linkViewers / 4, Over: 20 * time.Second},
}

// paperStream has the segment sizes of the paper's Table 1, in four seconds each.
func paperStream(dir string) lab.Stream {
	return lab.Stream{Dir: dir, Plays: 4 * time.Second, HighBytes: 960_000}
}

// trial is one origin's run.
type trial struct {
	Live       bool
	Surrogates int
	Began      time.Time
	Seconds    []second
	Viewing    lab.Viewing
	Crowd      origin.Crowd
}

type second struct {
	Viewers int
	SoFar   lab.Viewing
}

func (t trial) name() string {
	return fmt.Sprintf("%s-%d-surrogates", map[bool]string{true: "live", false: "on-demand"}[t.Live], t.Surrogates)
}

type point struct{ second, value float64 }

// load is the average over the servers at work, in percent of one link, as in the paper's Figure 7.
func (t trial) load() (points []point) {
	for _, s := range t.Crowd.History {
		if at := s.Time.Sub(t.Began).Seconds(); at >= 0 {
			points = append(points, point{at, 100 * float64(s.Load) / float64(1+s.Surrogates) / linkRate})
		}
	}
	return points
}

func (t trial) audience() (points []point) {
	for at, s := range t.Seconds {
		points = append(points, point{float64(at), float64(s.Viewers)})
	}
	return points
}

func (t trial) stalled() (points []point) {
	for at := 1; at < len(t.Seconds); at++ {
		points = append(points, point{float64(at), (t.Seconds[at].SoFar.Stalled - t.Seconds[at-1].SoFar.Stalled).Seconds()})
	}
	return points
}

const (
	figureWidth, figureHeight = 820, 560
	plotLeft, plotRight       = 56, 800
	helped, unhelped, neutral = "#0b6fa4", "#c8501e", "#666"
)

// panel is one plot of the figure, from top to bottom in pixels.
type panel struct {
	*bytes.Buffer
	top, bottom, seconds, most float64
}

func (p panel) x(second float64) float64 { return plotLeft + second/p.seconds*(plotRight-plotLeft) }

func (p panel) y(value float64) float64 { return p.bottom - value/p.most*(p.bottom-p.top) }

func (p panel) text(x, y float64, colour, anchor, text string) {
	fmt.Fprintf(p, `<text x="%.0f" y="%.0f" fill="%s" text-anchor="%s">%s</text>`+"\n", x, y, colour, anchor, text)
}

func (p panel) line(colour, style string, points ...point) {
	fmt.Fprintf(p, `<polyline fill="none" stroke="%s" %s points="`, colour, style)
	for _, at := range points {
		fmt.Fprintf(p, "%.0f,%.1f ", p.x(at.second), p.y(at.value))
	}
	p.WriteString("\"/>\n")
}

func (p panel) frame(title string, step float64) {
	p.text(plotLeft, p.top-12, "#222", "start", title)
	for value := 0.0; value <= p.most; value += step {
		p.line("#e4e4e4", "", point{0, value}, point{p.seconds, value})
		p.text(plotLeft-8, p.y(value)+4, neutral, "end", fmt.Sprint(value))
	}
	for second := 0.0; second <= p.seconds; second += 20 {
		p.text(p.x(second), p.bottom+17, neutral, "middle", fmt.Sprint(second, " s"))
	}
}

// drawFigure returns an SVG of one crowd, with surrogates and without.
func drawFigure(with, without trial) []byte {
	const bold = `stroke-width="2"`
	svg := new(bytes.Buffer)
	fmt.Fprintf(svg, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="13">
<title>Load and stalls in a flash crowd, with three surrogates and with none</title>
<rect width="100%%" height="100%%" fill="#fff"/>
`, figureWidth, figureHeight)
	seconds, most := float64(len(with.Seconds)), 100.0
	for _, at := range append(with.load(), without.load()...) {
		most = max(most, at.value+10)
	}
	load := panel{svg, 40, 300, seconds, most}
	load.frame("Load on each server at work, in percent of its link", 25)
	for i, event := range with.Crowd.Events {
		at := event.Time.Sub(with.Began).Seconds()
		load.line(helped, `stroke-dasharray="2 3" opacity=".6"`, point{at, 0}, point{at, most})
		load.text(load.x(at)+3, load.top+12+float64(i%2)*15, helped, "start", string(event.Kind))
	}
	load.line(unhelped, bold, without.load()...)
	load.line(helped, bold, with.load()...)
	load.text(plotRight-130, load.top-12, helped, "end", "▬ three surrogates")
	load.text(plotRight, load.top-12, unhelped, "end", "▬ no surrogates")

	viewers := panel{svg, 370, 530, seconds, 6 * linkViewers}
	caption := fmt.Sprintf("Viewers (dashed), and how many of them are stalled. One link carries %d at high quality.", linkViewers)
	viewers.frame(caption, 2*linkViewers)
	viewers.line(neutral, `stroke-dasharray="6 4"`, with.audience()...)
	viewers.line(unhelped, bold, without.stalled()...)
	viewers.line(helped, bold, with.stalled()...)
	svg.WriteString("</svg>\n")
	return svg.Bytes()
}
