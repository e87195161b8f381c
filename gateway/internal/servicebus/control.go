package servicebus

import (
	"net/http"

	"github.com/go-json-experiment/json"

	"github.com/cdmigw/cdmigw/mapping"
)

// status is the body of the control resource.
type status struct {
	// Depth counts the locked messages too.
	Depth uint64 `json:"depth"`
	Locks uint64 `json:"locks"`
}

func (r *request) serveControl(id string) error {
	if r.method == http.MethodDelete {
		return r.done(r.service.Purge(r.ctx, r.who, id))
	}
	if !r.reads() {
		return notAllowed(r.c, "GET, HEAD, DELETE", "GET gives the queue's status and DELETE purges it")
	}
	extent, err := r.service.Extent(r.ctx, r.who, id)
	if err != nil {
		return err
	}
	queues, err := r.service.Queues(r.ctx, r.who, mapping.Path{ID: id}, false)
	if err != nil {
		return err
	}
	body, err := json.Marshal(status{Depth: extent.Count, Locks: queues[0].Locks})
	if err != nil {
		return err
	}
	return r.c.Blob(http.StatusOK, "application/json", append(body, '\n'))
}
