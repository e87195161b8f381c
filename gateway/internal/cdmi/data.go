package cdmi

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

func messageOf(d mapping.Data) adapters.Message {
	return adapters.Message{Body: d.Bytes, MediaType: d.MediaType, Encoding: d.Encoding}
}

func (r *request) readData(o mapping.Object) error {
	accept := r.c.Request().Header["Accept"]
	asCDMI, asParts := prefers(accept, objectType), prefers(accept, multipartType)
	raw := prefers(accept, cmp.Or(parseMediaType(o.MediaType).base, "application/octet-stream"))
	named := asCDMI.precision == 3 && asCDMI.quality > 0 || asParts.precision == 3 && asParts.quality > 0
	if !named && raw.quality > 0 && (raw.precision > 1 || !r.version.stated && len(r.query) == 0) {
		return r.readPlain(o)
	}
	mediaType, err := r.accept(objectType, multipartType)
	if err != nil {
		return err
	}
	s, err := r.selected(o, dataFields)
	if err != nil {
		return err
	}
	body, parts, err := r.dataBody(o, s, mediaType != multipartType)
	if err != nil {
		return err
	}
	return r.send(http.StatusOK, mediaType, objectType, body, parts)
}

func (r *request) dataBody(o mapping.Object, s selection, inline bool) ([]byte, []shown, error) {
	out, err := r.describe(o, s, nil)
	if err != nil {
		return nil, nil, err
	}
	out.text("mimetype", o.MediaType)
	if o.Working || !s.hasAny("valuetransferencoding", "valuerange", "value") {
		return out.end(), nil, nil
	}
	data, err := r.loadData(o)
	if err != nil {
		return nil, nil, err
	}
	v := show(messageOf(data), s.part, r.version)
	out.text("valuetransferencoding", v.encoding)
	out.text("valuerange", v.byteRange)
	if !inline && s.has("value") {
		return out.end(), []shown{v}, nil
	}
	if out.field("value") {
		out.value(v)
	}
	return out.end(), nil, nil
}

func overrideMimetype(mimetype *string, d document) error {
	if !d.has("mimetype") {
		return nil
	}
	text, err := d.text("mimetype")
	if err != nil {
		return err
	}
	if *mimetype, err = parseMimetype(text); err != nil {
		return web.BadRequest("the object %v", err)
	}
	return nil
}

func (r *request) partial() bool { return strings.EqualFold(r.header("X-CDMI-Partial"), "true") }

// dataChange reads the value in a document, whose encoding is the given one unless
// it names another. part, unless nil, is the range that the value is for.
func (d document) dataChange(encoding string, part *slice) (c mapping.DataChange, err error) {
	if len(d.parts) > 0 {
		if part != nil && d.parts[0].contentRange == "" {
			return c, web.BadRequest("a MIME part takes its range from its own Content-Range header, not from the query")
		}
		if c, err = d.partsChange(); err != nil {
			return c, err
		}
	}
	if err := overrideMimetype(&c.MediaType, d); err != nil {
		return c, err
	}
	if d.has("valuetransferencoding") {
		if encoding, err = d.text("valuetransferencoding"); err != nil {
			return c, err
		}
		if encoding, err = parseEncoding(encoding); err != nil {
			return c, web.BadRequest("the object %v", err)
		}
		c.Encoding = encoding
	}
	if !d.has("value") {
		return c, nil
	}
	if part != nil {
		encoding, c.Encoding = cmp.Or(c.Encoding, base64Encoding), base64Encoding
	}
	if c.Bytes, err = decodeValue(d.fields["value"], encoding); err != nil {
		return c, web.BadRequest("the value %v", err)
	}
	if part == nil {
		return c, nil
	}
	if part.tail > 0 || part.last-part.first+1 != len(c.Bytes) {
		return c, web.BadRequest("the value has %d bytes, which is not the length of its range", len(c.Bytes))
	}
	c.Bytes, c.Patches = nil, []mapping.Patch{{Offset: part.first, Bytes: c.Bytes}}
	return c, nil
}

// partsChange reads a value from MIME parts, each of which follows the one before
// unless it has a Content-Range.
func (d document) partsChange() (c mapping.DataChange, err error) {
	first := d.parts[0]
	if c.MediaType, err = parseMimetype(cmp.Or(first.mediaType, "text/plain")); err != nil {
		return c, web.BadRequest("the object %v", err)
	}
	if c.Encoding = utf8Encoding; first.contentRange == "" {
		c.Bytes = []byte{}
	}
	offset := 0
	for _, p := range d.parts {
		if p.contentRange != "" {
			if offset, err = parseContentRange(p.contentRange, len(p.body)); err != nil {
				return c, err
			}
		}
		if web.EncodingFor(p.mediaType) != utf8Encoding {
			c.Encoding = base64Encoding
		}
		c.Patches = append(c.Patches, mapping.Patch{Offset: offset, Bytes: p.body})
		offset += len(p.body)
	}
	return c, nil
}

func parseContentRange(header string, length int) (offset int, err error) {
	text, _, _ := strings.Cut(strings.TrimPrefix(header, "bytes "), "/")
	span, ok := parseRange(text)
	if !ok || length == 0 || span.Last-span.First != uint64(length-1) {
		return 0, web.BadRequest("Content-Range must be like \"bytes 0-9/10\", and as long as the %d bytes that were sent", length)
	}
	return clamp(span.First), nil
}

func (it item) isValueRange() bool { return it.name == "value" && it.text != it.name }

// valueChange is dataChange for the request's own query and headers.
func (r *request) valueChange(d document, encoding string) (mapping.DataChange, error) {
	var part *slice
	for _, it := range r.query {
		if it.isValueRange() {
			var err error
			if part, err = parseSlice(it); err != nil {
				return mapping.DataChange{}, err
			}
		}
	}
	c, err := d.dataChange(encoding, part)
	c.Partial = r.partial()
	return c, err
}

func (r *request) newData(d document) (mapping.Data, error) {
	c, err := r.valueChange(d, utf8Encoding)
	if err != nil {
		return mapping.Data{}, err
	}
	return r.service.NewData(c)
}

func (r *request) updateData(o mapping.Object, d document, field string, change mapping.Change) error {
	if field != "" && field != "value" && slices.ContainsFunc(r.query, item.isValueRange) {
		return web.BadRequest("%s replaces the whole value, and cannot write a range; send the range's bytes in the field value", field)
	}
	var spec mapping.Spec
	var err error
	switch field {
	case "copy":
		spec, err = r.copySpec(o.Kind, d)
	case "serialize":
		spec, err = r.serializeSpec(d)
	case "deserialize", "deserializevalue":
		if spec, err = r.serializedSelf(o, d, field); err == nil {
			spec.Change, err = r.limit(overlay(spec.Change, change), o, field)
		}
	default:
		c, err := r.valueChange(d, o.Encoding)
		if err != nil {
			return err
		}
		// The query selects among the fields of the JSON, not among MIME parts.
		if r.query.omits("value") && len(d.parts) == 0 {
			if c.Bytes, c.Patches = nil, nil; r.query.omits("valuetransferencoding") {
				c.Encoding = ""
			}
		}
		if r.query.omits("mimetype") {
			c.MediaType = ""
		}
		return r.done(r.service.WriteData(r.ctx, r.who, o.ID, c, change))
	}
	c := mapping.DataChange{Bytes: spec.Data.Bytes, MediaType: spec.Data.MediaType, Encoding: spec.Data.Encoding}
	// A copy has selected its value already, and the media type goes with that.
	if field != "copy" && r.query.omits("value") {
		c.Bytes, c.Encoding = nil, ""
	}
	if !r.query.omits("mimetype") {
		err = cmp.Or(err, overrideMimetype(&c.MediaType, d))
	} else if field != "copy" {
		c.MediaType = ""
	}
	if err != nil {
		return err
	}
	return r.done(badRequestIfForbidden(r.service.WriteData(r.ctx, r.who, o.ID, c, overlay(spec.Change, change)), field == "copy"))
}
