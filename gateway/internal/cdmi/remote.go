package cdmi

import (
	"fmt"
	"net/http"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/gateway/internal/remote"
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
}

// getRemote reads the object at f.url, and notes where redirects led.
func (r *request) getRemote(f *fetched, query string) (document, error) {
	// Base64 makes a value a third larger, and JSON escapes can add more.
	body, url, err := r.remotes.Get(r.ctx, r.who, f.url, query, 2*r.service.Limits().ResponseBytes)
	if err != nil {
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
	if isGateway {
		query += ";" + headersField + ";" + groupField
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
	taken := mapping.Range{First: all.First, Last: all.First + uint64(len(messages)) - 1}
	if p.span != nil {
		taken = mapping.Range{First: max(taken.First, p.span.First), Last: min(taken.Last, p.span.Last)}
	}
	if taken.First <= taken.Last {
		f.Values.Messages = messages[taken.First-all.First : taken.Last-all.First+1]
		f.taken, f.fromOldest, f.First = &taken, taken.First == all.First, taken.First
	}
	return nil
}

// debts returns what must be deleted at the remote server to make a copy a move. It
// first asks whether that server allows it, as the copy cannot be undone.
func (r *request) debts(f fetched) ([]string, error) {
	if f.Kind == mapping.DataObject {
		return []string{remote.Debt(f.url, nil)}, nil
	}
	if f.taken == nil {
		return nil, nil
	}
	if !f.fromOldest {
		return nil, web.BadRequest("values leave a remote queue oldest first; start the range at its oldest value")
	}
	if err := r.remotes.MayDeleteValues(r.ctx, f.url); err != nil {
		return nil, badSource("move", err)
	}
	return []string{remote.Debt(f.url, f.taken)}, nil
}

func (r *request) transferRemote(o mapping.Object, url string, p pick, move bool, in mapping.Input, change mapping.Change) error {
	in.Origin = fmt.Sprint(url, p.count, p.span, move)
	if repeat, err := r.service.Repeats(r.ctx, r.who, o.ID, in); repeat || err != nil {
		return err
	}
	// Until its values are deleted there, a second move would read the same ones.
	release, err := r.claimRemote(url, move)
	if err != nil {
		return err
	}
	defer release()
	f, err := r.fetch(url, p)
	if err != nil {
		return badSource("the request", err)
	}
	if in.Messages = f.Values.Messages; f.Kind == mapping.DataObject {
		in.Messages = []adapters.Message{messageOf(f.Data)}
	}
	if move {
		if in.Debts, err = r.debts(f); err != nil {
			return err
		}
	}
	return r.service.Enqueue(r.ctx, r.who, o.ID, in, change)
}

func (r *request) claimRemote(url string, move bool) (release func(), err error) {
	if !move {
		return func() {}, nil
	}
	if release, err = r.remotes.Claim(r.ctx, url); err == nil && r.service.Owes(remote.DebtPrefix(url)) {
		release()
		err = web.Fail(http.StatusServiceUnavailable, "the remote server has not yet removed the values of an earlier move")
	}
	return release, err
}

func (r *request) moveRemote(at mapping.Location, kind mapping.Kind, url string, change mapping.Change) (mapping.Object, error) {
	release, err := r.claimRemote(url, true)
	if err != nil {
		return mapping.Object{}, err
	}
	defer release()
	f, err := r.fetch(url, pick{values: true})
	if err != nil {
		return mapping.Object{}, badSource("move", err)
	}
	if f.Kind != kind {
		return mapping.Object{}, web.BadRequest("the source in move is a %s, not a %s", f.Kind, kind)
	}
	if f.Values.Debts, err = r.debts(f); err != nil {
		return mapping.Object{}, err
	}
	if kind == mapping.Queue {
		f.Values.Debts = append(f.Values.Debts, remote.Debt(f.url, nil))
	}
	f.Metadata = mapping.Portable(f.Metadata)
	f.Change = overlay(f.Change, change)
	o, err := r.service.Create(r.ctx, r.who, at, f.Spec)
	return o, badRequestIfForbidden(err, true)
}
