package cdmi

import (
	"net/http"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

var errRangeOfData = web.BadRequest("a data object is enqueued whole; give its path without a range")

// transfer enqueues the values of the source in a field copy or move.
func (r *request) transfer(o mapping.Object, d document, field, key string, change mapping.Change) error {
	uri, err := d.text(field)
	if err != nil {
		return err
	}
	// A repeat is known before its source is looked for, which the move may have removed.
	in := mapping.Input{Key: key, Origin: field + " " + uri}
	if repeat, err := r.service.Repeats(r.ctx, r.who, o.ID, in); repeat || err != nil {
		return r.done(err)
	}
	src, err := r.resolve(d, field)
	if err != nil {
		return err
	}
	if r.method() != http.MethodPost && len(src.query) == 0 {
		return web.BadRequest("a queue has this name already; to move values into it, select them, as in ?value:0-9")
	}
	p, err := src.query.onlyValues()
	if err != nil {
		return err
	}
	if src.remote != "" {
		return r.done(r.transferRemote(o, src.remote, p, field == "move", in, change))
	}
	if src.local.Kind == mapping.DataObject && p.span != nil {
		return errRangeOfData
	}
	in.From = p.source(src.local.ID, field == "move")
	return r.done(r.service.Enqueue(r.ctx, r.who, o.ID, in, change))
}

func (r *request) createByMove(at mapping.Location, kind mapping.Kind, d document, change mapping.Change) (mapping.Object, error) {
	src, err := r.resolve(d, "move")
	switch {
	case err != nil:
		return mapping.Object{}, err
	case len(src.query) > 0:
		return mapping.Object{}, web.BadRequest("a move that creates takes the whole object; to move some values, create the queue and then POST the move")
	case src.remote != "":
		return r.moveRemote(at, kind, src.remote, change)
	case src.local.Kind != kind:
		return mapping.Object{}, web.BadRequest("the source in move is a %s, not a %s", src.local.Kind, kind)
	}
	o, err := r.service.Move(r.ctx, r.who, src.local.ID, at, change)
	return o, badRequestIfForbidden(err, true)
}
