package cdmi

import (
	"cmp"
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
	if err = cmp.Or(err, r.chargeValues(values)); err != nil {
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
	if r.query.names(designatorsField) {
		out.array(designatorsField, n, func(i int) { out.quote(strconv.FormatUint(values[i].Designator, 10)) })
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
