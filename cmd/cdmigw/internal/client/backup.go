package client

import (
	"context"
	"io"
	"net/http"
)

// Backup copies a backup of the gateway to w, and returns its size.
func (c *Client) Backup(ctx context.Context, w io.Writer) (int64, error) {
	response, err := c.open(ctx, request{method: http.MethodGet, target: "/-/api/backup"}, nil)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	return io.Copy(w, response.Body)
}
