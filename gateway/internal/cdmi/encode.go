package cdmi

import (
	"bytes"
	"encoding/base64"
	"maps"
	"mime/multipart"
	"net/textproto"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

// output writes the selected fields of a JSON object, in the order of the calls.
// CDMI fixes the order of some fields, and values in the json encoding must go out
// byte for byte, so no marshaller can do this.
type output struct {
	selection
	data []byte
}

// field starts a field if it is selected, and reports whether it did.
func (o *output) field(name string) bool {
	if !o.has(name) {
		return false
	}
	if len(o.data) == 0 {
		o.data = append(o.data, '{')
	} else {
		o.data = append(o.data, ',')
	}
	o.quote(name)
	o.data = append(o.data, ':')
	return true
}

func (o *output) quote(text string) { o.data, _ = jsontext.AppendQuote(o.data, text) }

func (o *output) text(name, value string) {
	if o.field(name) {
		o.quote(value)
	}
}

func (o *output) marshal(value any) {
	text, _ := json.Marshal(value, json.Deterministic(true), jsontext.AllowInvalidUTF8(true))
	o.data = append(o.data, text...)
}

func (o *output) items(name string, items mapping.Items) {
	if o.field(name) {
		o.marshal(items)
	}
}

func (o *output) stored(fields mapping.Items) {
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		if o.field(name) {
			o.data = append(o.data, fields[name]...)
		}
	}
}

func (o *output) array(name string, count int, element func(i int)) {
	if !o.field(name) {
		return
	}
	o.data = append(o.data, '[')
	for i := range count {
		if i > 0 {
			o.data = append(o.data, ',')
		}
		element(i)
	}
	o.data = append(o.data, ']')
}

func (o *output) value(v shown) {
	switch v.encoding {
	case jsonEncoding:
		o.data = append(o.data, v.body...)
	case utf8Encoding:
		o.data, _ = jsontext.AppendQuote(o.data, v.body)
	default:
		o.data = append(base64.StdEncoding.AppendEncode(append(o.data, '"'), v.body), '"')
	}
}

func (o *output) end() []byte {
	if len(o.data) == 0 {
		o.data = append(o.data, '{')
	}
	return append(o.data, '}', '\n')
}

// shown is a value as one response shows it.
type shown struct {
	mimetype, encoding, byteRange string
	body                          []byte
}

// show picks an encoding that can carry the bytes, whatever a native producer's
// headers claim.
func show(m adapters.Message, part *slice, v version) shown {
	start, end := part.within(len(m.Body))
	s := shown{web.MediaTypeOf(m), utf8Encoding, rangeText(start, end), m.Body[start:max(start, end)]}
	switch {
	case part != nil || m.Encoding == base64Encoding || !utf8.Valid(m.Body):
		s.encoding = base64Encoding
	case m.Encoding == jsonEncoding && v.hasJSONEncoding() && isJSONObject(m.Body) && len(bytes.TrimSpace(m.Body)) == len(m.Body):
		s.encoding = jsonEncoding
	}
	return s
}

// send answers with JSON, or with JSON and a MIME part for each value.
func (r *request) send(status int, mediaType, jsonType string, body []byte, values []shown) error {
	header := r.c.Response().Header()
	if mediaType == multipartType {
		var buffer bytes.Buffer
		w := multipart.NewWriter(&buffer)
		first, _ := w.CreatePart(textproto.MIMEHeader{"Content-Type": {jsonType}})
		_, _ = first.Write(body)
		for _, v := range values {
			p, _ := w.CreatePart(textproto.MIMEHeader{
				"Content-Type": {v.mimetype}, "Content-Transfer-Encoding": {"binary"}, "Content-Length": {strconv.Itoa(len(v.body))},
			})
			_, _ = p.Write(v.body)
		}
		_ = w.Close()
		mediaType, body = multipartType+"; boundary="+w.Boundary(), buffer.Bytes()
		web.Inert(header)
	}
	header.Set("Content-Length", strconv.Itoa(len(body)))
	return r.c.Blob(status, mediaType, body)
}
