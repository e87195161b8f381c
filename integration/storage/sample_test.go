// Package storage_test shows that what a gateway stored comes back: from a backup,
// and from the data directory of an earlier release.
package storage_test

import (
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

// large takes several chunks in the index, and little room in a backup.
var large = strings.Repeat("0123456789", 120_000)

// fill stores one of each kind of thing that the embedded backend and the index hold.
func fill(c *rig.Client) {
	c.Put("/dir/", `{"metadata": {"cdmi_latency": "100"}}`).Want(http.StatusCreated)
	c.Put("/dir/q", `{"extra": [1], "metadata": {"colour": "blue", "cdmigw_policy": {"MaxQueueLength": "50"},
		"cdmi_acl": [{"acetype": "ALLOW", "identifier": "worker", "aceflags": "NO_FLAGS", "acemask": "APPEND_DATA"}]}}`).Want(http.StatusCreated)
	c.Enqueue("/dir/q", "gone", "first", "a hole", "", "\x00\xff")
	c.Post("/dir/q", `{"mimetype": ["application/json"], "valuetransferencoding": ["json"], "value": [{"n": 12345678901234567890}],
		"cdmigw_headers": [[{"name": "h", "value": "1"}]]}`).Want(http.StatusNoContent)
	c.Delete("/dir/q?value").Want(http.StatusNoContent)
	head := "/servicebus/dir/q!(queue/head)"
	lock := c.Do(http.MethodPost, head, "").Want(http.StatusOK).Header.Get("X-MS-Message-Lock")
	c.Do(http.MethodDelete, head, "").Want(http.StatusOK, "a hole")
	c.Do(http.MethodPut, strings.TrimPrefix(lock, c.URL), "").Want(http.StatusNoContent)

	c.Create("/drained")
	c.Enqueue("/drained", "a", "b")
	c.Delete("/drained?values:2").Want(http.StatusNoContent)
	c.Create("/unused")
	c.Do(http.MethodPut, "/dir/note", "some text", "Content-Type: text/plain;charset=utf-8").Want(http.StatusCreated)
	c.Put("/link", `{"reference": "/dir/q"}`).Want(http.StatusCreated)
}

// wantFilled checks all that fill stored.
func wantFilled(t *testing.T, c *rig.Client) {
	t.Helper()
	c.WantQueue("/dir/q", "1-5", "first", "", "\x00\xff", `{"n": 12345678901234567890}`)
	o := c.Get("/dir/q?objectID;extra;metadata;mimetype;cdmigw_headers;cdmigw_designators;values:9").Want(http.StatusOK,
		`"extra":[1]`, `"colour":"blue"`, `"cdmi_latency":"100"`, `"MaxQueueLength":"50"`, `"identifier":"worker"`,
		`"application/json"`, `{"name":"h","value":"1"}`, `["1","3","4","5"]`).Object()
	c.Get("/cdmi_objectid/"+o.ID+"?objectName").Want(http.StatusOK, `"q"`)
	c.WantQueue("/drained", "")
	c.WantQueue("/unused", "")
	c.Get("/dir/note").Want(http.StatusOK, "some text")
	if location := c.Get("/link").Want(http.StatusFound).Header.Get("Location"); !strings.HasSuffix(location, "/dir/q") {
		t.Errorf("the reference leads to %q", location)
	}
}
