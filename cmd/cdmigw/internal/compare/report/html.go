package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"
)

//go:embed page.html
var pageText string

// longestBar, in percent of a chart's width, leaves room for the figure beside it.
const longestBar = 74

type page struct {
	Method, Date string
	Charts       []chart
	Behaviour    table
	Backends     []section
	// Timed has each workload once.
	Timed []Workload
}

type section struct {
	Backend
	Label string
	Speed table
	Notes []string
}

// chart is one workload on every backend, to one scale.
type chart struct {
	Title, Unit string
	Groups      []group
}

type group struct {
	Label, Ratio string
	Bars         [2]bar
}

// bar has its lengths as SVG percentages, so that text keeps its size at any width.
type bar struct {
	Side, Text       string
	Length, Low, Top string
}

// WriteHTML writes the report as one page that needs no script and no other file.
func (r Report) WriteHTML(w io.Writer) error {
	p := page{Method: r.method(), Date: r.Started.Format("2 January 2006, 15:04 MST"), Behaviour: r.behaviour()}
	for _, b := range r.Backends {
		p.Backends = append(p.Backends, section{b, b.label(), b.speed(), r.notes(b)})
		for _, workload := range b.Workloads {
			if !slices.ContainsFunc(p.Timed, func(w Workload) bool { return w.Name == workload.Name }) {
				p.Timed = append(p.Timed, workload)
				p.Charts = append(p.Charts, r.charts(workload)...)
			}
		}
	}
	return template.Must(template.New("page").Parse(pageText)).Execute(w, p)
}

func (r Report) charts(w Workload) []chart {
	rate := r.chart(w, "values a second; longer is better", func(s Side) Spread { return s.Rate })
	p50 := r.chart(w, "p50 in ms; shorter is better", func(s Side) Spread { return s.P50 })
	switch {
	case w.Paced:
		return []chart{p50, r.chart(w, "p99 in ms; shorter is better", func(s Side) Spread { return s.P99 })}
	case w.Name == "single":
		return []chart{rate, p50}
	}
	return []chart{rate}
}

func (r Report) chart(of Workload, unit string, pick func(Side) Spread) chart {
	c := chart{Title: of.Title, Unit: unit}
	var pairs [][2]Spread
	var top float64
	for _, b := range r.Backends {
		if i := slices.IndexFunc(b.Workloads, func(w Workload) bool { return w.Name == of.Name }); i >= 0 {
			gateway, native := pick(b.Workloads[i].Gateway), pick(b.Workloads[i].Native)
			pairs, top = append(pairs, [2]Spread{gateway, native}), max(top, gateway.Max, native.Max)
			c.Groups = append(c.Groups, group{Label: b.label(), Ratio: times(ratio(gateway, native))})
		}
	}
	length := func(f float64) string { return fmt.Sprintf("%.2f%%", max(longestBar*f/max(top, 1e-9), 0.3)) }
	for i, pair := range pairs {
		for j, side := range []string{"gateway", "native"} {
			s := pair[j]
			c.Groups[i].Bars[j] = bar{Side: side, Text: figure(s.Median), Length: length(s.Median), Low: length(s.Min), Top: length(s.Max)}
		}
	}
	return c
}
