package cdmi

import (
	"strings"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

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
