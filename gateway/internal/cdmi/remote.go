package cdmi

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

// fetched is an object of another server.
type fetched struct {
	mapping.Spec
	url string
	// taken is the designators of the queue values that were read, or nil if none.
	taken *mapping.Range
	// fromOldest says that no value lies before them.
	fromOldest bool
	// modified is a data object's cdmi_mtime, if the server shows it.
	modified string
}

// getRemote reads the object at f.url, and notes where redirects led.
func (r *request) getRemote(f *fetched, query string) (document, error) {
	// Base64 makes a value a third larger, and JSON escapes can add more.
	body, url, err := r.remotes.Get(r.ctx, r.who, f.url, query, 2*r.service.Limits().ResponseBytes)
	if err = cmp.Or(err, web.Charge(r.c, len(body))); err != nil {
		return document{}, err
	}
	f.url = url
	return parseDocument(body, r.maxFields())
}

// fetch reads an object, and the selected values if it is a queue. CDMI can read only
// a queue's oldest values, so they must all fit one response.
func (r *request) fetch(url string, p pick) (f fetched, err error) {
	f.url = url
	d, err := r.getRemote(&f, "")
	if err != nil {
		return f, err
	}
	metadata, _ := parseObject(d.fields["metadata"], r.maxFields(), "")
	_, isGateway := metadata["cdmigw_backend"]
	// Its domain is the other server's.
	delete(d.fields, "domainURI")
	var all *mapping.Range
	if f.Spec, all, err = r.specOf(d); err != nil {
		return f, err
	}
	if f.Kind == mapping.DataObject {
		if p.values && !d.has("value") {
			return f, web.BadRequest("the remote server does not show its value")
		}
		f.Data = p.bytesOf(f.Data)
		f.modified, _ = document{fields: metadata}.text("cdmi_mtime")
		return f, nil
	}
	if f.Values.Messages = nil; !d.has("queueValues") {
		return f, web.BadRequest("the remote server does not show its queueValues")
	}
	if all == nil || !p.values || p.span != nil && p.span.Last < all.First {
		return f, nil
	}
	count := all.Last - all.First + 1
	if p.span != nil {
		count = min(all.Last, p.span.Last) - all.First + 1
	} else if p.count > 0 {
		count = min(count, uint64(p.count))
	}
	if limit := r.service.Limits().Values; count > uint64(limit) {
		return f, web.Fail(http.StatusRequestEntityTooLarge,
			"one request reads at most %d values of a remote queue; add ?values:%[1]d to the source, and repeat", limit)
	}
	query := fmt.Sprintf("objectType;queueValues;mimetype;valuetransferencoding;values:%d", count)
	// A server that hides its metadata may be a gateway too. If not, it may refuse these fields.
	if isGateway || !d.has("metadata") {
		err = r.fetchValues(&f, query+";"+headersField+";"+groupField+";"+designatorsField, p)
		if isGateway || err == nil || f.taken != nil || web.Status(err) != http.StatusBadRequest {
			return f, err
		}
	}
	err = r.fetchValues(&f, query, p)
	return f, err
}

func (r *request) fetchValues(f *fetched, query string, p pick) error {
	d, err := r.getRemote(f, query)
	if err != nil {
		return err
	}
	spec, all, err := r.specOf(d)
	messages := spec.Values.Messages
	if err != nil || all == nil {
		return err
	}
	if len(messages) == 0 {
		return web.BadRequest("the remote server does not show its values")
	}
	designators, err := d.column(designatorsField, len(messages))
	if err != nil {
		return err
	}
	for i, m := range messages {
		// Only a gateway's queue can have holes, and a gateway tells where they are.
		text, _ := designators.text(i, designatorsField, strconv.FormatUint(all.First+uint64(i), 10))
		designator, ok := parseNumber(text)
		if !ok || designator < all.First || designator > all.Last {
			return web.BadRequest("the remote server shows a value outside its queueValues")
		}
		if p.span != nil && (designator < p.span.First || designator > p.span.Last) {
			continue
		}
		if f.taken == nil {
			f.taken, f.fromOldest, f.First = &mapping.Range{First: designator}, i == 0, designator
		}
		f.taken.Last, f.Values.Messages = designator, append(f.Values.Messages, m)
	}
	return nil
}
