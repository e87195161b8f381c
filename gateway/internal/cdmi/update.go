package cdmi

import (
	"net/http"
	"slices"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

var updateSources = map[mapping.Kind][]string{
	mapping.Queue:      {"copy", "move", "deserialize", "deserializevalue"},
	mapping.DataObject: {"value", "copy", "serialize", "deserialize", "deserializevalue"},
}

func (r *request) update(o mapping.Object) error {
	if r.header("If-None-Match") == "*" {
		return web.Fail(http.StatusPreconditionFailed, "a %s has this name already; to update it, leave out If-None-Match", o.Kind)
	}
	t := r.contentType()
	switch plain := !t.isCDMI() && t.base != multipartType; {
	case plain && o.Kind == mapping.DataObject:
		return r.updatePlain(o)
	case plain && o.Kind == mapping.Container && r.c.Request().ContentLength == 0 && len(r.query) == 0:
		return r.done(nil)
	case t.kind != o.Kind && (t.base != multipartType || o.Kind != mapping.DataObject):
		return r.wrongType(kindTypes[o.Kind] + ", since this is a " + string(o.Kind))
	}
	d, t, err := r.document()
	if err != nil {
		return err
	}
	if t.kind != o.Kind {
		return web.BadRequest("the first MIME part must have the Content-Type %s", kindTypes[o.Kind])
	}
	if d.has("reference") {
		return web.Fail(http.StatusConflict, "a %s has this name, and cannot become a reference; delete it first", o.Kind)
	}
	field, err := d.source(updateSources[o.Kind]...)
	if err != nil {
		return err
	}
	change, err := r.change(d)
	if err == nil {
		change, err = r.limit(change, o, field)
	}
	if err != nil {
		return err
	}
	if o.Kind == mapping.DataObject {
		return r.updateData(o, d, field, change)
	}

	key, err := web.IdempotencyKey(r.c)
	if err != nil {
		return err
	}
	switch field {
	case "copy":
		return r.updateByCopy(o, d, change)
	case "move":
		return r.transfer(o, d, field, key, change)
	case "deserialize", "deserializevalue":
		spec, err := r.serializedSelf(o, d, field)
		if err != nil {
			return err
		}
		if change, err = r.limit(overlay(spec.Change, change), o, field); err != nil {
			return err
		}
		spec.Values.Key = key
		return r.done(r.service.Enqueue(r.ctx, r.who, o.ID, spec.Values, change))
	}
	return r.done(r.service.Update(r.who, o.ID, change))
}

// limit narrows a change to the fields and metadata items that the query names.
// field is the request's source field, if it has one.
func (r *request) limit(c mapping.Change, o mapping.Object, field string) (mapping.Change, error) {
	if len(r.query) == 0 {
		return c, nil
	}
	var limited mapping.Change
	for _, it := range r.query {
		value, extra := c.Fields[it.text]
		switch {
		case it.name == "metadata":
			if limited.Metadata = c.Metadata; it.argument != "" {
				limited.Only = append(limited.Only, it.argument)
			} else if it.text != it.name {
				return c, web.BadRequest("%s names no item; write metadata:<name>, or no query to replace all metadata", web.Quote(it.text))
			}
		case it.text == "domainURI":
			limited.Domain = c.Domain
		case extra:
			limited = overlay(limited, mapping.Change{Fields: mapping.Items{it.text: value}})
		case field == "copy":
			// Any other name selects from the source.
		case o.Kind != mapping.DataObject || !slices.Contains([]string{"value", "mimetype", "valuetransferencoding"}, it.name):
			return c, web.BadRequest("an update cannot name %s in its query; name metadata items, as in ?metadata:colour", web.Quote(it.text))
		}
	}
	return limited, nil
}
