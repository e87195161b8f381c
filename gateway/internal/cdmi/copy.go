package cdmi

import (
	"maps"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

// copySource returns the source of a copy, and what the query of either side selects.
func (r *request) copySource(d document) (source, pick, error) {
	src, err := r.resolve(d, "copy")
	if err != nil {
		return src, pick{}, err
	}
	if len(src.query) > 0 && len(r.query) > 0 {
		return src, pick{}, web.BadRequest("both the request and its source name fields; name them on one side")
	}
	p, err := append(src.query, r.query...).pick()
	return src, p, err
}

// copySpec returns what a new object gets from the source in its field copy.
func (r *request) copySpec(kind mapping.Kind, d document) (mapping.Spec, error) {
	src, p, err := r.copySource(d)
	if err != nil {
		return mapping.Spec{}, err
	}
	spec, err := r.snapshot(src, p, kind)
	if err != nil {
		return spec, badSource("copy", err)
	}
	if spec.Kind != kind && (spec.Kind != mapping.Queue || kind != mapping.DataObject) {
		return spec, web.BadRequest("the source in copy is a %s, and a %s cannot be a copy of one", spec.Kind, kind)
	}
	if spec.Kind == mapping.Queue && kind == mapping.DataObject {
		spec.Data = concatenate(spec.Values)
		spec.Values = mapping.Input{}
		delete(spec.Metadata, "cdmigw_policy")
	}
	if !p.values {
		// Even an empty value would replace that of an object that is updated.
		spec.Data = mapping.Data{}
	}
	spec.Kind, spec.ID, spec.First = kind, "", 0
	spec.Change = p.narrow(spec.Change)
	return spec, nil
}

func concatenate(values mapping.Input) mapping.Data {
	data := mapping.Data{Bytes: []byte{}, MediaType: "text/plain", Encoding: utf8Encoding}
	for i, m := range values.Messages {
		if mimetype := web.MediaTypeOf(m); i == 0 {
			data.MediaType = mimetype
		} else if mimetype != data.MediaType {
			data.MediaType = "application/octet-stream"
		}
		if show(m, nil, version{}).encoding == base64Encoding {
			data.Encoding = base64Encoding
		}
		data.Bytes = append(data.Bytes, m.Body...)
	}
	return data
}

// narrow returns the part of a source's description that a copy gets.
func (p pick) narrow(c mapping.Change) mapping.Change {
	narrowed := mapping.Change{Fields: maps.Clone(c.Fields)}
	maps.DeleteFunc(narrowed.Fields, func(name string, _ jsontext.Value) bool { return !p.fields.has(name) })
	if p.fields.has("metadata") && c.Metadata != nil {
		narrowed.Metadata = p.fields.filter(mapping.Portable(c.Metadata))
		if p.fields.prefixes != nil {
			narrowed.Only = append([]string{}, slices.Sorted(maps.Keys(narrowed.Metadata))...)
		}
	}
	if slices.Contains(p.fields.names, "domainURI") {
		narrowed.Domain = c.Domain
	}
	return narrowed
}

// snapshot reads a source as the description of a new object. The values of a local
// queue that is copied into a queue are left to the mapping layer, which streams them.
func (r *request) snapshot(src source, p pick, into mapping.Kind) (mapping.Spec, error) {
	if src.remote != "" {
		fetched, err := r.fetch(src.remote, p)
		return fetched.Spec, err
	}
	o := src.local
	spec := mapping.Spec{Kind: o.Kind, Change: mapping.Change{Fields: o.Fields, Domain: &o.Domain}}
	if incomplete(o) {
		return spec, web.BadRequest("it is not complete")
	}
	attributes := slices.ContainsFunc(slices.Collect(maps.Keys(o.Fields)), p.fields.has) || slices.Contains(p.fields.names, "domainURI")
	if !o.Rights.Some || p.fields.has("metadata") && !o.Rights.ReadMetadata || attributes && !o.Rights.ReadAttributes {
		return spec, web.Fail(http.StatusForbidden, "you may not read all of it that the request selects")
	}
	var err error
	if spec.Metadata, err = r.service.OwnMetadata(r.who, o.ID); err != nil || !p.values {
		return spec, err
	}
	switch {
	case o.Kind == mapping.DataObject:
		spec.Data, err = r.loadData(o)
		spec.Data = p.bytesOf(spec.Data)
	case o.Kind == mapping.Queue && into == mapping.Queue:
		spec.Values.From = p.source(o.ID, false)
	case o.Kind == mapping.Queue:
		var values []mapping.Value
		values, _, err = r.allValues(o, p)
		for _, v := range values {
			spec.Values.Messages = append(spec.Values.Messages, v.Message)
		}
	}
	return spec, err
}

// bytesOf applies a range to a data object, where it means bytes.
func (p pick) bytesOf(data mapping.Data) mapping.Data {
	if p.span != nil {
		start, end := (&slice{first: clamp(p.span.First), last: clamp(p.span.Last)}).within(len(data.Bytes))
		data.Bytes, data.Encoding = data.Bytes[start:max(start, end)], base64Encoding
	}
	if data.Bytes == nil {
		data.Bytes = []byte{}
	}
	return data
}

// updateByCopy gives a queue another's description, and leaves its values.
func (r *request) updateByCopy(o mapping.Object, d document, change mapping.Change) error {
	src, p, err := r.copySource(d)
	if err != nil {
		return err
	}
	p.values = false
	spec, err := r.snapshot(src, p, o.Kind)
	if err != nil {
		return badSource("copy", err)
	}
	if spec.Kind != o.Kind {
		return web.BadRequest("the source in copy is a %s; to add its value to the queue, POST the copy", spec.Kind)
	}
	return r.done(badRequestIfForbidden(r.service.Update(r.who, o.ID, overlay(p.narrow(spec.Change), change)), true))
}
