package cdmi

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

// maxNesting is how deeply JSON may nest in metadata and extra fields.
const maxNesting = 64

// document is the fields of a JSON object, each a slice of its text.
type document struct {
	fields mapping.Items
	// parts are the MIME parts that followed it, if it came in a multipart body.
	parts     []part
	multipart bool
}

// parseDocument reads an object of at most a number of fields. No text is none.
func parseDocument(text []byte, maxFields int) (document, error) {
	text = web.SkipBOM(text)
	if len(bytes.TrimSpace(text)) == 0 {
		return document{}, nil
	}
	fields, err := parseObject(text, maxFields, "the body")
	// Many JSON libraries write null for a field that was not set.
	maps.DeleteFunc(fields, func(name string, value jsontext.Value) bool {
		return value.Kind() == 'n' && slices.Contains(definedFields, name)
	})
	return document{fields: fields}, err
}

func parseObject(text []byte, maxFields int, what string) (mapping.Items, error) {
	d := jsontext.NewDecoder(bytes.NewBuffer(text))
	if open, err := d.ReadToken(); err != nil {
		return nil, malformed(text, err)
	} else if open.Kind() != '{' {
		return nil, web.BadRequest("%s must be a JSON object, in braces", what)
	}
	fields := mapping.Items{}
	for d.PeekKind() != '}' {
		if len(fields) == maxFields {
			return nil, web.Fail(http.StatusRequestEntityTooLarge, "%s has more than the limit of %d items", what, maxFields)
		}
		token, err := d.ReadToken()
		if err != nil {
			return nil, malformed(text, err)
		}
		name := token.String()
		if fields[name], err = readValue(d, text); err != nil {
			return nil, malformed(text, err)
		}
	}
	_, _ = d.ReadToken()
	if _, err := d.ReadToken(); !errors.Is(err, io.EOF) {
		return nil, web.BadRequest("%s goes on after its JSON object, at line %d; send one object", what, lineAt(text, d.InputOffset()))
	}
	return fields, nil
}

// readValue returns the next value as a slice of text, which outlasts the decoder.
func readValue(d *jsontext.Decoder, text []byte) (jsontext.Value, error) {
	value, err := d.ReadValue()
	end := int(d.InputOffset())
	return text[end-len(value) : end : end], err
}

func lineAt(text []byte, offset int64) int {
	return 1 + bytes.Count(text[:min(int(offset), len(text))], []byte("\n"))
}

func malformed(text []byte, err error) error {
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case bytes.IndexByte(text[:min(len(text), 4)], 0) >= 0:
		return web.BadRequest("the body looks like UTF-16 or UTF-32; send it as UTF-8")
	case !utf8.Valid(text):
		return web.BadRequest("the body is not valid UTF-8; send text as UTF-8, and other bytes with the valuetransferencoding base64")
	case !ok || errors.Is(err, io.ErrUnexpectedEOF):
		return web.BadRequest("the body is not valid JSON: it ends too early")
	}
	return web.BadRequest("the body is not valid JSON at line %d: %.200s", lineAt(text, syntax.ByteOffset), syntax.Err.Error())
}

func (d document) has(name string) bool {
	_, ok := d.fields[name]
	return ok
}

// text returns a field that must be a string, or "" if it is absent.
func (d document) text(name string) (string, error) {
	var s string
	if value, ok := d.fields[name]; ok && (value.Kind() != '"' || json.Unmarshal(value, &s) != nil) {
		return "", web.BadRequest("the field %s must be a string", name)
	}
	return s, nil
}

// array returns the elements of a field that must be an array, or nil if it is absent.
func (d document) array(name string, limit int) ([]jsontext.Value, error) {
	text, ok := d.fields[name]
	if !ok {
		return nil, nil
	}
	if text.Kind() != '[' {
		return nil, web.BadRequest(`the field %s must be an array, with one element for each value: "%s": [...]`, name, name)
	}
	decoder := jsontext.NewDecoder(bytes.NewBuffer(text), jsontext.AllowDuplicateNames(true))
	_, _ = decoder.ReadToken()
	elements := []jsontext.Value{}
	for decoder.PeekKind() != ']' {
		if len(elements) == limit {
			return nil, tooManyValues(limit)
		}
		element, err := readValue(decoder, text)
		if err != nil {
			return nil, malformed(text, err)
		}
		elements = append(elements, element)
	}
	return elements, nil
}

func tooManyValues(limit int) error {
	return web.Fail(http.StatusRequestEntityTooLarge, "the request has more than the limit of %d values; send them in several requests", limit)
}

// sourceFields say where an object's content comes from. A request has at most one.
var sourceFields = []string{"copy", "move", "reference", "serialize", "deserialize", "deserializevalue", "value"}

// source returns which of the source fields the document has, if it is one of those allowed.
func (d document) source(allowed ...string) (string, error) {
	var found []string
	for _, name := range sourceFields {
		if d.has(name) {
			found = append(found, name)
		}
	}
	switch {
	case len(found) == 0:
		return "", nil
	case len(found) > 1:
		return "", web.BadRequest("the fields %s exclude each other; give one", strings.Join(found, " and "))
	case len(d.parts) > 0:
		return "", web.BadRequest("the field %s cannot go with MIME parts, which are the values", found[0])
	case slices.Contains(allowed, found[0]):
		return found[0], nil
	case found[0] == "value":
		return "", web.BadRequest("this request cannot have the field value; values are enqueued by a POST to the queue")
	}
	return "", web.BadRequest("this request cannot have the field %s; the gateway's capabilities list what each object supports", found[0])
}

func checkNesting(value jsontext.Value, what string) error {
	d := jsontext.NewDecoder(bytes.NewBuffer(value))
	for {
		if _, err := d.ReadToken(); err != nil {
			return nil
		}
		if d.StackDepth() > maxNesting {
			return web.BadRequest("%s nests more than %d deep", what, maxNesting)
		}
	}
}
