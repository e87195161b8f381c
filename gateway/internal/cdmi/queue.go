package cdmi

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

func (r *request) readQueue(o mapping.Object) error {
	mediaType, err := r.accept(queueType, multipartType)
	if err != nil {
		return err
	}
	s, err := r.selected(o, queueFields)
	if err != nil {
		return err
	}
	needsExtent := s.has("queueValues") || s.hasItem("cdmi_size")
	var values []mapping.Value
	var extent mapping.Extent
	switch {
	case incomplete(o):
	case s.hasAny(valueFields...) && s.count > 0:
		values, extent, err = r.service.Peek(r.ctx, r.who, o.ID, mapping.Peek{Count: s.count, Extent: needsExtent, Wait: r.wait()})
	case needsExtent:
		extent, err = r.service.Extent(r.ctx, r.who, o.ID)
	}
	if err == nil && s.has("metadata") {
		// The broker may have told of a later change.
		o, err = r.service.Lookup(r.who, mapping.Path{ID: o.ID})
	}
	if err != nil {
		return err
	}
	if len(values) > 0 {
		web.ContinueTrace(r.c, values[0].Message)
	}
	body, parts, err := r.queueBody(o, s, extent, values, mediaType != multipartType)
	if err != nil {
		return err
	}
	return r.send(http.StatusOK, mediaType, queueType, body, parts)
}

// wait returns the time in a "Prefer: wait" header. RFC 7240 has a server ignore a
// preference that it cannot read.
func (r *request) wait() time.Duration {
	for preference := range strings.SplitSeq(strings.Join(r.c.Request().Header["Prefer"], ","), ",") {
		preference, _, _ = strings.Cut(preference, ";")
		name, value, _ := strings.Cut(preference, "=")
		if seconds, ok := parseNumber(strings.Trim(value, `" `)); ok && strings.EqualFold(strings.TrimSpace(name), "wait") {
			seconds = min(seconds, uint64(web.MaxWait/time.Second))
			r.c.Response().Header().Set("Preference-Applied", "wait="+strconv.FormatUint(seconds, 10))
			return time.Duration(seconds) * time.Second
		}
	}
	return 0
}

// queueBody returns a queue's JSON and, unless they are inline, its selected values.
func (r *request) queueBody(o mapping.Object, s selection, extent mapping.Extent, values []mapping.Value, inline bool) ([]byte, []shown, error) {
	out, err := r.describe(o, s, &extent.Bytes)
	if err != nil {
		return nil, nil, err
	}
	designators := ""
	if extent.Count > 0 {
		designators = strconv.FormatUint(extent.First, 10) + "-" + strconv.FormatUint(extent.Last, 10)
	}
	out.text("queueValues", designators)
	if len(values) == 0 {
		return out.end(), nil, nil
	}

	n, size := len(values), 0
	all := make([]shown, n)
	for i, v := range values {
		all[i] = show(v.Message, s.part, r.version)
		size += len(all[i].body)*4/3 + 48
	}
	if inline && s.has("value") {
		out.data = slices.Grow(out.data, size)
	}
	out.array("mimetype", n, func(i int) { out.quote(all[i].mimetype) })
	out.array("valuetransferencoding", n, func(i int) { out.quote(all[i].encoding) })
	if r.query.names(headersField) || slices.ContainsFunc(values, func(v mapping.Value) bool { return len(v.Headers) > 0 }) {
		out.array(headersField, n, func(i int) { out.marshal(values[i].Headers) })
	}
	if r.query.names(groupField) || slices.ContainsFunc(values, func(v mapping.Value) bool { return v.Group != "" }) {
		out.array(groupField, n, func(i int) { out.quote(values[i].Group) })
	}
	out.array("valuerange", n, func(i int) { out.quote(all[i].byteRange) })
	if inline {
		out.array("value", n, func(i int) { out.value(all[i]) })
	}
	if inline || !s.has("value") {
		all = nil
	}
	return out.end(), all, nil
}

var enqueueFields = []string{"value", "mimetype", "valuetransferencoding", "copy", "move", headersField, groupField, "valuerange"}

func (r *request) enqueue(o mapping.Object) error {
	if t := r.contentType(); t.kind != mapping.Queue && t.kind != mapping.DataObject && t.base != multipartType {
		return r.wrongType(queueType + " or " + multipartType)
	}
	if len(r.query) > 0 {
		return web.BadRequest("an enqueue takes no query; the values go in the body")
	}
	key, err := web.IdempotencyKey(r.c)
	if err != nil {
		return err
	}
	d, t, err := r.document()
	if err != nil {
		return err
	}
	if t.kind == mapping.Container {
		return web.BadRequest("the first MIME part must have the Content-Type %s", queueType)
	}
	source, err := d.source("value", "copy", "move")
	if err != nil {
		return err
	}
	for name, value := range d.fields {
		// Some clients send empty metadata with every body.
		if !slices.Contains(enqueueFields, name) && (name != "metadata" || strings.Trim(string(value), "{} \t\r\n") != "") {
			return web.BadRequest(`an enqueue has no field %s; the values go in "value": [...]`, web.Quote(name))
		}
	}
	if source == "copy" || source == "move" {
		if d.has("mimetype") || d.has("valuetransferencoding") || d.has(headersField) || d.has(groupField) {
			return web.BadRequest("with %s, each value keeps what it has at the source; give no other field", source)
		}
		return r.transfer(o, d, source, key, mapping.Change{})
	}

	messages, err := d.messages(r.service.Limits().Values)
	if err != nil {
		return err
	}
	if len(messages) == 0 {
		return web.BadRequest(`the request has no values; send "value": [...], copy, move, or MIME parts after the first`)
	}
	if trace := web.TraceHeaders(r.c); trace != nil && !d.has(headersField) {
		for i := range messages {
			messages[i].Headers = trace
		}
	}
	return r.done(r.service.Enqueue(r.ctx, r.who, o.ID, mapping.Input{Messages: messages, Key: key}, mapping.Change{}))
}

func (r *request) done(err error) error {
	if err != nil {
		return err
	}
	return r.c.NoContent(http.StatusNoContent)
}

// delete is strict about its query: a slip in typing must never delete the queue.
func (r *request) delete(o mapping.Object) error {
	if !r.hasQuery() {
		return r.done(r.service.Delete(r.ctx, r.who, o.ID))
	}
	if o.Kind != mapping.Queue {
		return web.BadRequest("a DELETE of a %s takes no query; nothing was deleted", o.Kind)
	}
	if len(r.query) == 1 && !strings.ContainsAny(r.c.Request().URL.RawQuery, ";&") {
		it := r.query[0]
		if it.text == "value" {
			return r.done(r.service.DeleteOldest(r.ctx, r.who, o.ID, 1))
		}
		if count, ok := parseNumber(it.argument); ok && it.name == "values" {
			return r.done(r.service.DeleteOldest(r.ctx, r.who, o.ID, count))
		}
		if designators, ok := parseRange(it.argument); ok && it.name == "values" {
			return r.done(r.service.DeleteRange(r.ctx, r.who, o.ID, designators))
		}
	}
	return web.BadRequest("the query of a DELETE must be exactly value, values:<count> or values:<lowest>-<highest>, not %s; nothing was deleted",
		web.Quote(r.c.Request().URL.RawQuery))
}
