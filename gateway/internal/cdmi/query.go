package cdmi

import (
	"errors"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

// item is one part of a query: "name", "name:argument" or "name=argument".
type item struct {
	text           string
	name, argument string
}

type query []item

// parseQuery reads the spellings of both 1.x and 2.0. net/url would drop every item
// that has a semicolon.
func parseQuery(raw string) (query, error) {
	var q query
	for escaped := range strings.FieldsFuncSeq(raw, func(r rune) bool { return r == ';' || r == '&' }) {
		text, err := url.PathUnescape(escaped)
		if err != nil {
			return nil, web.BadRequest("the query has a %% that starts no escape; write a percent sign as %%25")
		}
		it := item{text: text, name: text}
		if i := strings.IndexAny(text, ":="); i >= 0 {
			it.name, it.argument = text[:i], text[i+1:]
		}
		q = append(q, it)
	}
	return q, nil
}

// parseNumber reads decimal digits. A number that is too large counts as the largest.
func parseNumber(text string) (uint64, bool) {
	n, err := strconv.ParseUint(text, 10, 64)
	return n, err == nil || errors.Is(err, strconv.ErrRange) && strings.Trim(text, "0123456789") == ""
}

func clamp(n uint64) int { return int(min(n, math.MaxInt32)) }

// parseRange reads "first-last".
func parseRange(text string) (mapping.Range, bool) {
	lo, hi, _ := strings.Cut(text, "-")
	first, firstOK := parseNumber(lo)
	last, lastOK := parseNumber(hi)
	return mapping.Range{First: first, Last: last}, firstOK && lastOK && first <= last
}

// slice is a range of bytes or of children, in any form that HTTP allows.
type slice struct {
	first, last int
	// tail, unless 0, selects that many from the end.
	tail int
}

func parseSlice(it item) (*slice, error) {
	text := it.argument
	if n, ok := parseNumber(strings.TrimPrefix(text, "-")); ok && n > 0 && text[0] == '-' {
		return &slice{tail: clamp(n)}, nil
	}
	if strings.HasSuffix(text, "-") {
		text += strconv.Itoa(math.MaxInt32)
	}
	r, ok := parseRange(text)
	if !ok {
		return nil, web.BadRequest("%s needs a range such as %s:0-99, whose first number is not above its second", web.Quote(it.text), it.name)
	}
	return &slice{first: clamp(r.First), last: clamp(r.Last)}, nil
}

// within returns the slice's start and end in something of a length. A nil slice is all.
func (s *slice) within(length int) (start, end int) {
	switch {
	case s == nil:
		return 0, length
	case s.tail > 0:
		return max(0, length-s.tail), length
	}
	return min(s.first, length), min(s.last, length-1) + 1
}

func rangeText(start, end int) string {
	if start >= end {
		return ""
	}
	return strconv.Itoa(start) + "-" + strconv.Itoa(end-1)
}

// selection is the fields that a query asks for.
type selection struct {
	// names is nil when it asks for all.
	names []string
	// prefixes limit the metadata, unless nil.
	prefixes []string
	// part is the bytes of the value, or the children.
	part *slice
	// count is how many of a queue's values.
	count int
}

func (s selection) has(name string) bool { return s.names == nil || slices.Contains(s.names, name) }

func (s selection) hasAny(names ...string) bool { return slices.ContainsFunc(names, s.has) }

// selectFields checks a query against the fields that an object defines or stores.
func (q query) selectFields(defined []string, stored mapping.Items) (selection, error) {
	s := selection{count: 1}
	allMetadata, counted := false, false
	for _, it := range q {
		var err error
		_, isStored := stored[it.text]
		_, isStoredName := stored[it.name]
		switch known := slices.Contains(defined, it.name); {
		case isStored:
			it.name = it.text
		case it.name == "values" && slices.Contains(defined, "queueValues"):
			n, ok := parseNumber(it.argument)
			if !ok || counted {
				return s, web.BadRequest("%s must be one count, such as values:10; reads start at the oldest value", web.Quote(it.text))
			}
			it.name, s.count, counted = "value", clamp(n), true
		case !known && (!isStoredName || it.argument != ""):
			return s, web.BadRequest("the object has no field %s; it has %s", web.Quote(it.name), strings.Join(defined, ", "))
		case it.argument == "":
			allMetadata = allMetadata || it.name == "metadata"
		case it.name == "metadata":
			s.prefixes = append(s.prefixes, it.argument)
		case it.name != "value" && it.name != "children":
			return s, web.BadRequest("the field %s takes no argument", it.name)
		case s.part != nil:
			return s, web.BadRequest("the query can have one range")
		default:
			if s.part, err = parseSlice(it); err != nil {
				return s, err
			}
		}
		s.names = append(s.names, it.name)
	}
	if allMetadata {
		s.prefixes = nil
	}
	if s.part != nil && s.count != 1 {
		return s, web.BadRequest("value:<range> is bytes of the oldest value, so it cannot go with values:<count>")
	}
	return s, nil
}

func (s selection) filter(metadata mapping.Items) mapping.Items {
	if s.prefixes == nil {
		return metadata
	}
	items := mapping.Items{}
	for name, value := range metadata {
		if s.hasItem(name) {
			items[name] = value
		}
	}
	return items
}

func (s selection) hasItem(name string) bool {
	return s.has("metadata") &&
		(s.prefixes == nil || slices.ContainsFunc(s.prefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) }))
}
