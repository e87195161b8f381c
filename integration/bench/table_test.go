package bench_test

import (
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var table []string

// spread is a figure over the repeats.
type spread struct{ Median, Min, Max float64 }

func spreadOf(figures []float64) spread {
	sorted, last := slices.Sorted(slices.Values(figures)), len(figures)-1
	return spread{(sorted[last/2] + sorted[(last+1)/2]) / 2, sorted[0], sorted[last]}
}

func exactly(figure float64) spread { return spread{figure, figure, figure} }

func (s spread) in(unit string) string {
	decimals := 0
	if s.Median > 0 {
		decimals = max(2-int(math.Floor(math.Log10(s.Median))), 0)
	}
	text := fmt.Sprintf("%.*f %s", decimals, s.Median, unit)
	if s.Max > s.Min {
		text += fmt.Sprintf(" ±%.0f%%", 50*(s.Max-s.Min)/s.Median)
	}
	return text
}

// target judges the gateway's figure or its ratio. The zero value is no target.
type target struct {
	text string
	met  func(figure, ratio float64) bool
}

func atLeast(least float64) target {
	return target{fmt.Sprintf("at least %gx", least), func(_, ratio float64) bool { return ratio >= least }}
}

func atMost(most float64) target {
	return target{fmt.Sprintf("at most %gx", most), func(_, ratio float64) bool { return ratio <= most }}
}

func figureAtMost(most float64, unit string) target {
	return target{fmt.Sprintf("at most %g %s", most, unit), func(figure, _ float64) bool { return figure <= most }}
}

// line is one line of the table. It has no baseline if against is empty.
type line struct {
	work, against, unit string
	gateway, baseline   spread
	target              target
}

func (l line) record(b *testing.B) {
	ratio := l.gateway.Median / l.baseline.Median
	var baselineText, ratioText, result string
	if l.against != "" {
		baselineText, ratioText = l.baseline.in(l.unit), fmt.Sprintf("%.2fx", ratio)
	}
	if l.target.met != nil {
		if result = "**missed**"; l.target.met(l.gateway.Median, ratio) {
			result = "met"
		}
	}
	_, name, _ := strings.Cut(b.Name(), "/")
	cells := []string{"`" + name + "`", l.work, l.against, l.gateway.in(l.unit), baselineText, ratioText, l.target.text, result}
	table = append(table, "| "+strings.Join(cells, " | ")+" |")
}

// interleave runs each side in turn, starting with another in each repeat.
func interleave(sides ...func() float64) []spread {
	figures := make([][]float64, len(sides))
	for repeat := range *repeats {
		for turn := range sides {
			i := (repeat + turn) % len(sides)
			figures[i] = append(figures[i], sides[i]())
		}
	}
	spreads := make([]spread, len(sides))
	for i := range sides {
		spreads[i] = spreadOf(figures[i])
	}
	return spreads
}

func printTable(w io.Writer) {
	if len(table) == 0 {
		return
	}
	fmt.Fprintf(w, "\n| Row | Work | Against | Gateway | Baseline | Ratio | Target | Result |\n|---|---|---|--:|--:|--:|---|---|\n%s\n\n",
		strings.Join(table, "\n"))
	memory, _ := strconv.ParseFloat(procField("/proc/meminfo", "MemTotal"), 64)
	fmt.Fprintf(w, "Values of %d bytes. Medians of %d interleaved runs of %v; ± is half their range. "+
		"Clients, gateways and brokers share %d cores of %s with %.0f GiB, under %s on %s/%s.\n",
		valueBytes, *repeats, *duration, runtime.GOMAXPROCS(0), procField("/proc/cpuinfo", "model name"), memory/(1<<20),
		runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

// procField reads a field of one of Linux's files, less any unit.
func procField(path, name string) string {
	text, _ := os.ReadFile(path)
	if match := regexp.MustCompile(`(?m)^` + name + `\s*:\s*(.*?)( kB)?$`).FindSubmatch(text); match != nil {
		return string(match[1])
	}
	return "unknown"
}
