package report

import (
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare/load"
)

func TestSpread(t *testing.T) {
	for want, rates := range map[string][]float64{
		"12,300 ±25%": {12_345, 16_200, 10_000},
		"2.50 ±60%":   {4, 1, 3, 2},
		"0.123":       {0.1234},
	} {
		var samples []load.Sample
		for _, rate := range rates {
			samples = append(samples, load.Sample{Rate: rate})
		}
		if got := Summarize(samples).Rate.String(); got != want {
			t.Errorf("%v: got %q, want %q", rates, got, want)
		}
	}
}

func TestNamesStayText(t *testing.T) {
	const name = "<script>\x1b[2J"
	side := Summarize([]load.Sample{{Rate: 1}})
	r := Report{Backends: []Backend{{
		Name: name, Problem: name, Warnings: []string{name}, Behaviour: Behaviour{LargestValue: 1},
		Workloads: []Workload{Compare(load.Workload{Title: name}, side, side)},
	}}}
	var page, text strings.Builder
	if err := r.WriteHTML(&page); err != nil || strings.Contains(page.String(), "<script") || !strings.Contains(page.String(), "&lt;script&gt;") {
		t.Errorf("got %v and the page %s", err, &page)
	}
	if err := r.WriteText(&text); err != nil || strings.Contains(text.String(), "\x1b") || !strings.Contains(text.String(), "<script>") {
		t.Errorf("got %v and the text %q", err, &text)
	}
}
