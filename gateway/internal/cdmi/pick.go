package cdmi

import (
	"slices"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

// pick is what a query selects of a source.
type pick struct {
	// fields selects all but the values. Its names are nil if there was no query.
	fields selection
	// values says whether any are selected; count and span then limit them.
	values bool
	count  int
	span   *mapping.Range
}

// pick reads a source's query, in which "value" with a range means designators.
func (q query) pick() (pick, error) {
	p := pick{values: len(q) == 0}
	for _, it := range q {
		p.fields.names = append(p.fields.names, it.name)
		count, isCount := parseNumber(it.argument)
		span, isSpan := parseRange(it.argument)
		switch {
		case it.name == "metadata" && it.argument != "":
			p.fields.prefixes = append(p.fields.prefixes, it.argument)
		case it.name != "value" && it.name != "values" && it.argument == "":
		case p.values:
			return p, web.BadRequest("the source's query selects values twice")
		case it.text == "value":
			p.values, p.count = true, 1
		case it.text == "values":
			p.values = true
		case it.name == "values" && isCount && count > 0:
			p.values, p.count = true, clamp(count)
		case isSpan && (it.name == "value" || it.name == "values"):
			p.values, p.span = true, &span
		default:
			return p, web.BadRequest("the source's query has %s; select values with values:<count> or value:<lowest>-<highest>", web.Quote(it.text))
		}
	}
	if slices.ContainsFunc(q, func(it item) bool { return it.text == "metadata" }) {
		p.fields.prefixes = nil
	}
	return p, nil
}

// onlyValues reads the query of a source whose values alone are wanted.
func (q query) onlyValues() (pick, error) {
	p, err := q.pick()
	other := slices.IndexFunc(q, func(it item) bool { return !slices.Contains(valueFields, it.name) && it.name != "values" })
	if err == nil && (other >= 0 || !p.values) {
		err = web.BadRequest("the source's query must select values, with values:<count> or value:<lowest>-<highest>")
	}
	return p, err
}

func (p pick) source(id string, move bool) *mapping.Source {
	return &mapping.Source{ID: id, Count: p.count, Range: p.span, Move: move}
}
