package cdmi

import (
	"cmp"
	"math"
	"strings"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

// serializedValueBytes is the least that a value takes in a serialized queue. It
// bounds how many values fit a data object.
const serializedValueBytes = 32

// allValues reads the selected values of a queue for a data object to hold.
func (r *request) allValues(o mapping.Object, p pick) ([]mapping.Value, mapping.Extent, error) {
	peek := mapping.Peek{Count: math.MaxInt32, Range: p.span, Extent: true}
	if p.count > 0 {
		peek.Count = p.count
	}
	limit := r.service.Limits().ObjectBytes
	values, extent, err := r.service.PeekAll(r.ctx, r.who, o.ID, peek, limit/serializedValueBytes, limit)
	return values, extent, cmp.Or(err, r.chargeValues(values))
}

// serializeSpec returns a data object whose value is the source in its field serialize.
func (r *request) serializeSpec(d document) (mapping.Spec, error) {
	src, err := r.resolve(d, "serialize")
	if err != nil {
		return mapping.Spec{}, err
	}
	o := src.local
	if src.remote != "" || len(src.query) > 0 || o.Kind == mapping.Container {
		return mapping.Spec{}, web.BadRequest("serialize takes a whole queue or data object of this gateway")
	}
	if incomplete(o) || !o.Rights.ReadValue || !o.Rights.ReadMetadata || !o.Rights.ReadAttributes {
		return mapping.Spec{}, web.BadRequest("the source in serialize cannot be used: it is not complete, or you may not read all of it")
	}
	// The form is that of 2.0 whoever asks, so that no value loses its encoding.
	canonical := *r
	canonical.version, canonical.query = version{edition: "2.0"}, nil
	var body []byte
	if o.Kind == mapping.DataObject {
		body, _, err = canonical.dataBody(o, selection{}, true)
	} else if values, extent, peekErr := r.allValues(o, pick{}); peekErr == nil {
		body, _, err = canonical.queueBody(o, selection{}, extent, values, true)
	} else {
		err = peekErr
	}
	if err != nil {
		return mapping.Spec{}, badSource("serialize", err)
	}
	return mapping.Spec{Kind: mapping.DataObject, Data: mapping.Data{Bytes: body, MediaType: "application/json", Encoding: utf8Encoding}}, nil
}

// deserializeSpec returns the object in a field deserialize or deserializevalue.
func (r *request) deserializeSpec(kind mapping.Kind, d document, field string) (mapping.Spec, error) {
	text, err := r.serialized(d, field)
	if err != nil {
		return mapping.Spec{}, err
	}
	spec, err := r.parseSerialized(text)
	if err != nil {
		return spec, badSource(field, err)
	}
	if spec.Kind != kind {
		return spec, web.BadRequest("%s holds a serialized %s, not a %s", field, spec.Kind, kind)
	}
	return spec, nil
}

// checkSerializedDomain gives the 400 that CDMI asks for here, where any other create
// in another domain than its container's is a 403.
func (r *request) checkSerializedDomain(at mapping.Location, domain *string) error {
	if domain == nil || r.who.Admin || r.who.CrossDomain {
		return nil
	}
	parent, err := r.service.Lookup(r.who, *cmp.Or(at.Parent, &mapping.Path{}))
	if err == nil && parent.Domain != *domain {
		err = web.BadRequest("the object would be in another domain than its container, which needs the cross_domain privilege; give the domainURI %s",
			domainURI(parent.Domain))
	}
	return err
}

// serializedSelf is deserializeSpec for an update, which must be of the same object.
func (r *request) serializedSelf(o mapping.Object, d document, field string) (mapping.Spec, error) {
	spec, err := r.deserializeSpec(o.Kind, d, field)
	if err == nil && !strings.EqualFold(spec.ID, o.ID) {
		err = web.BadRequest("%s holds the object %s, and an update must be of the same object, %s", field, web.Quote(spec.ID), o.ID)
	}
	return spec, err
}

func (r *request) serialized(d document, field string) ([]byte, error) {
	if field == "deserializevalue" {
		text, err := decodeValue(d.fields[field], base64Encoding)
		if err != nil {
			return nil, web.BadRequest("the field %s must be a serialized object as a string of base64", field)
		}
		return text, nil
	}
	src, err := r.resolve(d, field)
	if err != nil {
		return nil, err
	}
	if len(src.query) > 0 || src.remote == "" && src.local.Kind != mapping.DataObject {
		return nil, web.BadRequest("the source in %s must be a whole data object that holds a serialized object", field)
	}
	spec, err := r.snapshot(src, pick{fields: selection{names: []string{}}, values: true}, mapping.DataObject)
	if err != nil {
		return nil, badSource(field, err)
	}
	return spec.Data.Bytes, nil
}

// parseSerialized reads a queue or a data object as CDMI shows it.
func (r *request) parseSerialized(text []byte) (mapping.Spec, error) {
	d, err := parseDocument(text, r.maxFields())
	if err != nil {
		return mapping.Spec{}, err
	}
	spec, designators, err := r.specOf(d)
	if err != nil || spec.Kind != mapping.Queue {
		return spec, err
	}
	if designators != nil && len(spec.Values.Messages) == 0 {
		return spec, web.BadRequest("its queueValues says that it has values, but it has no field value")
	}
	return spec, nil
}

// specOf also returns a queue's queueValues, or nil if that is empty.
func (r *request) specOf(d document) (spec mapping.Spec, designators *mapping.Range, err error) {
	typeName, _ := d.text("objectType")
	if spec.Kind = parseMediaType(typeName).kind; spec.Kind != mapping.Queue && spec.Kind != mapping.DataObject {
		return spec, nil, web.BadRequest("its objectType must be %s or %s", queueType, objectType)
	}
	if status, _ := d.text("completionStatus"); status != "" && status != "Complete" {
		return spec, nil, web.BadRequest("its completionStatus is %s", web.Quote(status))
	}
	if spec.Change, err = r.change(d); err != nil {
		return spec, nil, err
	}
	spec.ID, _ = d.text("objectID")
	// Where the messages were says nothing of where they go.
	delete(spec.Metadata, "cdmigw_backend")
	delete(spec.Metadata, "cdmigw_broker_queue")
	if !r.who.Admin {
		delete(spec.Metadata, "cdmi_owner")
	}
	if spec.Kind == mapping.DataObject {
		c, err := d.dataChange(utf8Encoding, nil)
		if err == nil {
			spec.Data, err = r.service.NewData(c)
		}
		return spec, nil, err
	}
	spec.Values.Messages, designators, err = d.serializedValues(r.service.Limits().ObjectBytes / serializedValueBytes)
	if designators != nil {
		spec.First = designators.First
	}
	return spec, designators, err
}

// maxDesignator leaves a deserialized queue room to count on.
const maxDesignator = 1 << 62

// serializedValues returns a queue's values, and its queueValues unless that is empty.
// There can be fewer values than designators, as a queue can have holes.
func (d document) serializedValues(limit int) ([]adapters.Message, *mapping.Range, error) {
	messages, messagesErr := d.messages(limit)
	// Unlike an enqueue, this keeps a media type's case, which matters in a boundary.
	mimetypes, _ := d.column("mimetype", len(messages))
	for i := range messages {
		if mimetype, _ := mimetypes.text(i, "mimetype", ""); web.ValidMediaType(mimetype) {
			messages[i].MediaType = strings.TrimSpace(mimetype)
		}
	}
	text, err := d.text("queueValues")
	if err = cmp.Or(err, messagesErr); err != nil || text == "" {
		return messages, nil, err
	}
	span, ok := parseRange(text)
	if !ok || span.Last >= maxDesignator || uint64(len(messages)) > span.Last-span.First+1 {
		return nil, nil, web.BadRequest("its queueValues must be a range such as 0-9, with a designator for each value")
	}
	return messages, &span, nil
}
