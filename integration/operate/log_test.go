package operate_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

type logLine struct {
	Message   string `json:"msg"`
	RequestID string `json:"request_id"`
	User      string `json:"user"`
	Operation string `json:"operation"`
	Path      string `json:"path"`
	Status    int    `json:"status"`
	TraceID   string `json:"trace_id"`
}

// requestLines returns the lines of requests once that of the one with an ID is there.
func requestLines(t *testing.T, g *rig.Gateway, id string) (lines []logLine) {
	testbroker.Eventually(t, "the log to have the request "+id, func() bool { return strings.Contains(g.Log(), `"request_id":"`+id) })
	for text := range strings.Lines(g.Log()) {
		if line := (logLine{}); json.Unmarshal([]byte(text), &line) == nil && line.RequestID != "" {
			lines = append(lines, line)
		}
	}
	return lines
}

func TestInfoLogsChangesAndRefusalsOnly(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, users(t)+"log: {format: json}")
	root := g.As("root", password)
	root.Put("/q", `{"metadata": {"cdmi_acl": []}}`, "X-Request-Id: one", "Traceparent: "+traceparent).Want(http.StatusCreated)
	root.Enqueue("/q", "a")
	root.Peek("/q", 1)
	root.Delete("/q?value").Want(http.StatusNoContent)
	root.Get("/missing").Want(http.StatusNotFound)
	g.As("guest", password).Delete("/q", "X-Request-Id: two").Want(http.StatusForbidden)
	root.Delete("/q", "X-Request-Id: three").Want(http.StatusNoContent)
	rig.Equal(t, "the log", requestLines(t, g, "three"), []logLine{
		{"request done", "one", "root", "cdmi.write", "/q", 201, strings.Split(traceparent, "-")[1]},
		{"request refused", "two", "guest", "cdmi.delete", "/q", 403, ""},
		{"request done", "three", "root", "cdmi.delete", "/q", 204, ""},
	})

	testbroker.Eventually(t, "a flood of refusals to be left out, and counted", func() bool {
		for range 60 {
			g.Get("/").Want(http.StatusUnauthorized)
		}
		return strings.Contains(g.Log(), `"omitted":`)
	})
}

func TestInfoLogsAnUpdateOfAContainerByID(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "log: {format: json}")
	path := "/cdmi_objectid/" + g.Create("/c/").ID
	g.Put(path, `{"metadata": {}}`, "Content-Type: "+rig.ContainerType, "X-Request-Id: update").Want(http.StatusNoContent)
	g.Delete(path, "X-Request-Id: last").Want(http.StatusNoContent)
	rig.Equal(t, "the log", requestLines(t, g, "last")[1:2], []logLine{{"request done", "update", "anonymous", "cdmi.write", path, 204, ""}})
}

func TestDebugLogsNoSecret(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, users(t)+"log: {format: json, level: debug}")
	root := g.As("root", password)
	root.Create("/q")
	root.Enqueue("/q", "private-value")
	root.Post("/q", `{"private-field": 1}`).Want(http.StatusBadRequest, "private-field")
	root.Get("/q?private-query").Want(http.StatusBadRequest, "private-query")
	token := g.Get("/issuetoken.aspx?u=root&p=" + password).Want(http.StatusOK).Body
	bus := g.With(t, "X-MS-Identity-Token: "+token)
	lock := bus.Do(http.MethodPost, "/servicebus/q!(queue/head)", "").Want(http.StatusOK).Header.Get("X-MS-Message-Lock")
	bus.Do(http.MethodPost, strings.TrimPrefix(lock, g.URL), "", "X-Request-Id: last").Want(http.StatusNoContent)

	if lines := requestLines(t, g, "last"); len(lines) != 7 || lines[6].User != "root" {
		t.Errorf("want a line for each of 7 requests, with its user: %v", lines)
	}
	for _, secret := range []string{"private", password, token, strings.TrimSuffix(lock[strings.LastIndex(lock, "/")+1:], ")")} {
		if strings.Contains(g.Log(), secret) {
			t.Errorf("the log has %q", secret)
		}
	}
}

func TestRequestIDs(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "")
	seen := make(map[string]bool)
	for given, kept := range map[string]bool{"job-7_a.B": true, "": false, "a b": false, `a"b`: false, "é": false, strings.Repeat("a", 65): false} {
		got := g.Get("/missing", "X-Request-Id: "+given).Header.Get("X-Request-Id")
		if kept && got != given || !kept && !regexp.MustCompile(`^[0-9a-f]{16}$`).MatchString(got) || seen[got] {
			t.Errorf("the request ID %q became %q", given, got)
		}
		seen[got] = true
	}

	g.Create("/q")
	g.Do(http.MethodPost, "/servicebus/q", "a", "X-Request-Id: sender").Want(http.StatusAccepted)
	ids := g.Delete("/servicebus/q!(queue/head)", "X-Request-Id: reader").Want(http.StatusOK).Header.Values("X-Request-Id")
	rig.Equal(t, "the ID of a response that is a message", ids, []string{"reader"})
}
