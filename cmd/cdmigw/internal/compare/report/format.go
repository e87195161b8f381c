package report

import (
	"fmt"
	"math"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare/load"
)

var english = message.NewPrinter(language.English)

func whole(n int) string { return english.Sprintf("%d", n) }

// figure keeps three digits, since no more would survive a repeat.
func figure(f float64) string {
	if f <= 0 {
		return "0"
	}
	decimals := 2 - int(math.Floor(math.Log10(f)))
	if decimals > 0 {
		return fmt.Sprintf("%.*f", min(decimals, 3), f)
	}
	unit := math.Pow10(-decimals)
	return whole(int(math.Round(f/unit) * unit))
}

func times(ratio float64) string { return fmt.Sprintf("%.2fx", ratio) }

func dollars(amount float64) string { return fmt.Sprintf("$%.2f", amount) }

// String is the median, and half the range as a share of it.
func (s Spread) String() string {
	if s.Median == 0 || s.Min == s.Max {
		return figure(s.Median)
	}
	return fmt.Sprintf("%s ±%.0f%%", figure(s.Median), 50*(s.Max-s.Min)/s.Median)
}

func (r Report) method() string {
	s := r.Settings
	return fmt.Sprintf("Values of %s bytes on %d cores (%s/%s). Each figure is the median of %d interleaved runs of up to %g s; ± is half their range.",
		whole(s.ValueBytes), r.Machine.Cores, r.Machine.OS, r.Machine.Arch, s.Repeats, s.Seconds)
}

func (b Backend) label() string {
	if b.NotAWS {
		return b.Name + " (not AWS)"
	}
	return b.Name
}

// table is rows of cells, the first being the headings. Labels counts the columns of
// words at its left; the rest are figures.
type table struct {
	Labels int
	Rows   [][]string
}

func (b Backend) speed() table {
	t := table{Labels: 2, Rows: [][]string{{"Workload", "Through", "Values/s", "Ratio", "p50 ms", "Ratio", "p99 ms"}}}
	if b.Driver == "sqs" {
		t.Rows[0] = append(t.Rows[0], "Requests/value", "Cost/million")
	}
	row := func(title, through string, s Side, rateRatio, p50Ratio string) {
		cells := []string{title, through, s.Rate.String(), rateRatio, s.P50.String(), p50Ratio, s.P99.String()}
		if s.SQS != nil {
			cells = append(cells, fmt.Sprintf("%.2f", s.SQS.RequestsPerValue), dollars(s.SQS.DollarsPerMillion))
		}
		t.Rows = append(t.Rows, cells)
	}
	for _, w := range b.Workloads {
		rateRatio := times(w.RateRatio)
		if w.Paced {
			rateRatio = ""
		}
		row(w.Title, "gateway", w.Gateway, rateRatio, times(w.P50Ratio))
		row("", "native", w.Native, "", "")
	}
	return t
}

func (r Report) behaviour() table {
	t := table{Labels: 2, Rows: [][]string{{"Backend", "Through", "Values", "Out of order", "Duplicates", "Lost", "Corrupt", "Largest value"}}}
	row := func(name, through string, tally load.Tally, largest string) {
		t.Rows = append(t.Rows, []string{
			name, through, whole(tally.Values), whole(tally.OutOfOrder), whole(tally.Duplicates), whole(tally.Lost), whole(tally.Corrupt), largest,
		})
	}
	for _, b := range r.Backends {
		largest := "not tried"
		if b.Behaviour.LargestValue > 0 {
			largest = whole(b.Behaviour.LargestValue) + " B"
		}
		if b.Behaviour != (Behaviour{}) {
			row(b.label(), "gateway", b.Behaviour.Gateway, largest)
			row("", "native", b.Behaviour.Native, "")
		}
	}
	return t
}

// notes are the sentences that a reader of a backend's figures needs.
func (r Report) notes(b Backend) []string {
	if len(b.Workloads) == 0 {
		return nil
	}
	notes := append([]string{"Durability: " + b.Durability}, b.Warnings...)
	if b.Driver == "sqs" {
		price := strings.TrimSuffix(fmt.Sprintf("$%.3f", r.Settings.SQSPrice), "0")
		notes = append(notes, "Requests and cost cover a value's enqueue, read and delete, at "+price+" per million requests.")
	}
	return notes
}
