package remote

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

const smallReply = 1 << 20

// gateway is who settles a debt: the caller's right to the remote was checked when
// it was incurred.
var gateway = mapping.Principal{Admin: true}

// Debt describes the deletion that completes a move: of a range of a queue's values,
// or with no range of the object. id is the object's, if the server shows it.
func Debt(url, id string, values *mapping.Range) string {
	if values == nil {
		return DebtPrefix(url) + "#" + id
	}
	return fmt.Sprintf("%svalues:%d-%d#%s", DebtPrefix(url), values.First, values.Last, id)
}

// DataDebt is Debt for a data object, whose cdmi_mtime was modified when it was read.
func DataDebt(url, id, modified string) string { return Debt(url, id, nil) + "#" + modified }

// DebtPrefix starts every debt about one object.
func DebtPrefix(url string) string { return url + "?" }

// MayDeleteValues asks a queue to delete no values, to learn whether it would.
func (c *Client) MayDeleteValues(ctx context.Context, url string) error {
	r, err := c.do(ctx, gateway, http.MethodDelete, url, "values:0", smallReply)
	if err != nil || r.status == http.StatusBadRequest {
		// Some servers take no count of zero, which says nothing of the right.
		return err
	}
	return r.failure()
}

// DeletesRanges fails for a server whose edition of CDMI deletes only by count, which
// is not safe to repeat.
func (c *Client) DeletesRanges(ctx context.Context, url string) error {
	r, err := c.do(ctx, gateway, http.MethodGet, url, "objectType", smallReply)
	if err == nil && strings.HasPrefix(r.version, "1.0") {
		err = web.BadRequest("the remote server speaks CDMI 1.0, which cannot delete a range of values; copy them, and delete them there")
	}
	return err
}

// Claim waits until no other move from a URL is under way.
func (c *Client) Claim(ctx context.Context, url string) (release func(), err error) {
	for {
		c.mu.Lock()
		busy := c.claims[url]
		if busy == nil {
			done := make(chan struct{})
			c.claims[url] = done
			c.mu.Unlock()
			return func() {
				c.mu.Lock()
				defer c.mu.Unlock()
				delete(c.claims, url)
				close(done)
			}, nil
		}
		c.mu.Unlock()
		select {
		case <-busy:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// Settle pays a debt, and is safe to repeat. It leaves an object that has been written
// to since it was read, and one that has taken the place of the one that was.
func (c *Client) Settle(ctx context.Context, debt string) error {
	url, query, _ := strings.Cut(debt, "?")
	query, id, _ := strings.Cut(query, "#")
	id, modified, _ := strings.Cut(id, "#")
	if replaced, err := c.replaced(ctx, url, id, modified); replaced || err != nil {
		return err
	}
	if query == "" {
		r, err := c.do(ctx, gateway, http.MethodGet, url, "queueValues", smallReply)
		// A data object has no queueValues, for which some servers answer 400.
		if err != nil || r.status/100 != 2 && r.status != http.StatusBadRequest && r.status != http.StatusNotFound {
			return cmp.Or(err, r.failure())
		}
		var queue struct {
			Values string `json:"queueValues"`
		}
		if json.Unmarshal(r.body, &queue) == nil && queue.Values != "" {
			c.logger.Warn("a remote queue got new values while it was moved, so it was left with them", "url", url)
			return nil
		}
	}
	r, err := c.do(ctx, gateway, http.MethodDelete, url, query, smallReply)
	if err != nil || r.status == http.StatusNotFound {
		return err
	}
	return r.failure()
}

// replaced reports whether the object with an ID is no longer at a URL, or has another
// cdmi_mtime than modified, unless that is empty.
func (c *Client) replaced(ctx context.Context, url, id, modified string) (bool, error) {
	if id == "" {
		return false, nil
	}
	query := "objectID"
	if modified != "" {
		query += ";metadata:cdmi_mtime"
	}
	r, err := c.do(ctx, gateway, http.MethodGet, url, query, smallReply)
	if err != nil || r.status == http.StatusNotFound {
		return err == nil, err
	}
	var object struct {
		ID       string `json:"objectID"`
		Metadata struct {
			Modified string `json:"cdmi_mtime"`
		} `json:"metadata"`
	}
	// A server that does not answer with the ID gives no reason to doubt the object.
	_ = json.Unmarshal(r.body, &object)
	written := modified != "" && object.Metadata.Modified != "" && object.Metadata.Modified != modified
	return written || object.ID != "" && !strings.EqualFold(object.ID, id), r.failure()
}
