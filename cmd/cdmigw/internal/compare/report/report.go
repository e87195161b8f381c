// Package report is the result of a comparison, and writes it as text, JSON and HTML.
package report

import (
	"io"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare/load"
)

// Report is a whole comparison. docs/compare.md describes its JSON.
type Report struct {
	Started  time.Time `json:"started"`
	Machine  Machine   `json:"machine"`
	Settings Settings  `json:"settings"`
	Backends []Backend `json:"backends"`
}

// Machine is where the gateway and both clients ran.
type Machine struct {
	OS    string `json:"os"`
	Arch  string `json:"arch"`
	Cores int    `json:"cores"`
}

// Settings are what the user asked for.
type Settings struct {
	ValueBytes int     `json:"valueBytes"`
	Writers    int     `json:"writers"`
	Workers    int     `json:"workers"`
	Rate       int     `json:"rate"`
	Seconds    float64 `json:"seconds"`
	Repeats    int     `json:"repeats"`
	SQSPrice   float64 `json:"sqsPrice"`
}

// Backend is all that was found out about one backend.
type Backend struct {
	Name       string `json:"name"`
	Driver     string `json:"driver"`
	Client     string `json:"client"`
	Durability string `json:"durability"`
	// NotAWS marks an SQS endpoint whose speed says nothing of AWS.
	NotAWS   bool     `json:"notAWS,omitzero"`
	Warnings []string `json:"warnings"`
	// Problem is why the workloads are not all there, or what went wrong with the data.
	Problem   string     `json:"problem,omitzero"`
	Workloads []Workload `json:"workloads"`
	Behaviour Behaviour  `json:"behaviour"`
}

// Behaviour is what was observed over all runs.
type Behaviour struct {
	Gateway load.Tally `json:"gateway"`
	Native  load.Tally `json:"native"`
	// LargestValue went through the gateway and came back whole. Zero means not tried.
	LargestValue int `json:"largestValue,omitzero"`
	// RefusedValue is the smallest size that the gateway was seen to refuse.
	RefusedValue int `json:"refusedValue,omitzero"`
}

// Workload is one workload, run both ways.
type Workload struct {
	Name    string `json:"name"`
	Title   string `json:"title"`
	Timed   string `json:"timed"`
	Paced   bool   `json:"paced,omitzero"`
	Gateway Side   `json:"gateway"`
	Native  Side   `json:"native"`
	// The ratios are the gateway's median over the native client's.
	RateRatio float64 `json:"rateRatio"`
	P50Ratio  float64 `json:"p50Ratio"`
}

// Side is the repeats of a workload in one way.
type Side struct {
	Rate Spread `json:"rate"`
	P50  Spread `json:"p50Milliseconds"`
	P99  Spread `json:"p99Milliseconds"`
	SQS  *Cost  `json:"sqs,omitzero"`
}

// Cost is what a value takes on SQS, from its enqueue to its delete.
type Cost struct {
	RequestsPerValue float64 `json:"requestsPerValue"`
	// SendsPerValue is the part of those that enqueued.
	SendsPerValue     float64 `json:"sendsPerValue"`
	DollarsPerMillion float64 `json:"dollarsPerMillionValues"`
}

// Spread is a figure over the repeats.
type Spread struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
}

// Summarize reduces the repeats of one side. There is at least one.
func Summarize(samples []load.Sample) Side {
	spread := func(figure func(load.Sample) float64) Spread {
		figures := make([]float64, len(samples))
		for i, s := range samples {
			figures[i] = figure(s)
		}
		slices.Sort(figures)
		last := len(figures) - 1
		return Spread{Median: (figures[last/2] + figures[(last+1)/2]) / 2, Min: figures[0], Max: figures[last]}
	}
	return Side{
		Rate: spread(func(s load.Sample) float64 { return s.Rate }),
		P50:  spread(func(s load.Sample) float64 { return s.P50.Seconds() * 1000 }),
		P99:  spread(func(s load.Sample) float64 { return s.P99.Seconds() * 1000 }),
	}
}

// Compare puts the two sides of a workload together.
func Compare(w load.Workload, gateway, native Side) Workload {
	return Workload{
		Name: w.Name, Title: w.Title, Timed: w.Timed, Paced: w.Paced, Gateway: gateway, Native: native,
		RateRatio: ratio(gateway.Rate, native.Rate), P50Ratio: ratio(gateway.P50, native.P50),
	}
}

func ratio(a, b Spread) float64 {
	// A coarse clock can time a request as nothing, and JSON has no infinity.
	if b.Median == 0 {
		return 0
	}
	return a.Median / b.Median
}

// WriteJSON writes the report for programs.
func (r Report) WriteJSON(w io.Writer) error {
	text, err := json.Marshal(r, jsontext.WithIndent("  "), jsontext.AllowInvalidUTF8(true))
	if err == nil {
		_, err = w.Write(append(text, '\n'))
	}
	return err
}
