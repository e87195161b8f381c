package operate_test

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// series maps each name, with its labels and without "cdmigw_", to its value.
type series map[string]float64

func scrape(t *testing.T, c *rig.Client, query string) series {
	t.Helper()
	s := series{}
	for line := range strings.Lines(c.Get("/-/metrics"+query).Want(http.StatusOK, "go_goroutines").Body) {
		if line, ok := strings.CutPrefix(strings.TrimSpace(line), "cdmigw_"); ok {
			space := strings.LastIndex(line, " ")
			s[line[:space]] = rig.Must(strconv.ParseFloat(line[space+1:], 64))(t)
		}
	}
	return s
}

const absent = -1

func (s series) want(t *testing.T, wanted series) {
	t.Helper()
	for name, want := range wanted {
		got, ok := s[name]
		if !ok {
			got = absent
		}
		if got != want {
			t.Errorf("%s is %v, want %v (%d is absent)", name, got, want, absent)
		}
	}
}

func requests(frontEnd, operation, status string) string {
	return fmt.Sprintf("requests_total{frontend=%q,operation=%q,status=%q}", frontEnd, operation, status)
}

func TestRequestsAreCountedUnderBoundedLabels(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "metrics: {queues: 0}")
	before := scrape(t, g.Client, "")
	g.Create("/q")
	g.Enqueue("/q", "a", "b", "c")
	g.Post("/missing", rig.ValuesBody("a")).Want(http.StatusNotFound)
	g.Peek("/q", 1)
	g.Get("/q", "Prefer: wait=1").Want(http.StatusOK)
	g.Delete("/q?value").Want(http.StatusNoContent)
	g.Do(http.MethodPost, "/servicebus/q", "d").Want(http.StatusAccepted)
	lock := g.Do(http.MethodPost, "/servicebus/q!(queue/head)", "").Want(http.StatusOK).Header.Get("X-MS-Message-Lock")
	g.Do(http.MethodPut, strings.TrimPrefix(lock, g.URL), "").Want(http.StatusNoContent)
	g.Do("BREW", "/-/coffee", "").Want(http.StatusNotFound)
	g.Delete("/q").Want(http.StatusNoContent)

	after := scrape(t, g.Client, "")
	after.want(t, series{
		requests("cdmi", "write", "2xx"): 1, requests("cdmi", "enqueue", "2xx"): 1, requests("cdmi", "enqueue", "4xx"): 1,
		requests("cdmi", "read", "2xx"): 1, requests("cdmi", "wait", "2xx"): 1, requests("cdmi", "acknowledge", "2xx"): 1,
		requests("cdmi", "delete", "2xx"): 1, requests("servicebus", "send", "2xx"): 1, requests("servicebus", "take", "2xx"): 1,
		requests("servicebus", "lock", "2xx"): 1, requests("gateway", "other", "4xx"): 1, requests("cdmi", "enqueue", "5xx"): 0,
		`request_duration_seconds_count{frontend="cdmi",operation="enqueue"}`: 2,
	})
	if len(after) != len(before) {
		t.Errorf("requests took the number of series from %d to %d", len(before), len(after))
	}
}

func TestOnlyTheDeepestQueuesHaveSeries(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, users(t)+"metrics: {queues: 2}")
	root := g.As("root", password)
	for i, path := range []string{"/one", "/two", "/th%22ree"} {
		root.Put(path, `{"metadata": {"cdmi_acl": []}}`).Want(http.StatusCreated)
		root.Enqueue(path, rig.Numbered(0, i+1)...)
	}
	counted := series{
		`backend_depth{backend="embedded"}`: 6, `backend_queues{backend="embedded"}`: 3,
		`backend_omitted_queues{backend="embedded"}`: 1, `backend_uncounted_queues{backend="embedded"}`: 0,
		`queue_depth{backend="embedded",queue="/th\"ree"}`: 3, `queue_depth{backend="embedded",queue="/two"}`: 2,
		`queue_depth{backend="embedded",queue="/one"}`: absent,
	}
	scrape(t, root, "").want(t, counted)
	g.Get("/-/metrics").Want(http.StatusUnauthorized)
	scrape(t, g.As("guest", password), "").want(t, series{`backend_queues{backend="embedded"}`: 0})

	g.Restart()
	scrape(t, root, "").want(t, series{`backend_uncounted_queues{backend="embedded"}`: 3, `queue_depth{backend="embedded",queue="/one"}`: absent})
	s := scrape(t, root, "?count=true")
	if s.want(t, counted); s[`backend_oldest_age_seconds{backend="embedded"}`] <= 0 {
		t.Error("the oldest value has no age")
	}
}

func TestBrokerMetrics(t *testing.T) {
	t.Parallel()
	rabbit, link := rig.Shared(t, rig.Rabbit).Via(t)
	g := rig.Start(t, rig.Config(rabbit, rig.Shared(t, rig.Fauxqs)))
	g.Create("/r")
	g.CreateOn(rig.Fauxqs, "/s")
	g.Enqueue("/r", "a", "b", "c")
	g.Enqueue("/s", rig.Numbered(0, 12)...)
	scrape(t, g.Client, "?count=true").want(t, series{
		`backend_up{backend="rabbit"}`: 1, `backend_depth{backend="rabbit"}`: 3, `backend_holds{backend="rabbit"}`: 0,
		`broker_errors_total{backend="rabbit"}`: 0, `sqs_requests_total{action="ReceiveMessage",backend="fauxqs"}`: absent,
	})

	g.Peek("/r", 3)
	g.Peek("/s", 12)
	g.Do(http.MethodPost, "/servicebus/r!(queue/head)", "").Want(http.StatusOK)
	s := scrape(t, g.Client, "")
	s.want(t, series{`queue_holds{backend="rabbit",queue="/r"}`: 3, `backend_locks{backend="rabbit"}`: 1})
	for _, name := range []string{
		`backend_custody{backend="fauxqs"}`, `sqs_requests_total{action="ReceiveMessage",backend="fauxqs"}`,
		`queue_oldest_age_seconds{backend="rabbit",queue="/r"}`,
	} {
		if s[name] <= 0 {
			t.Errorf("%s is %v", name, s[name])
		}
	}
	checkNamesIn(t, s)

	link.Down()
	g.Post("/r", rig.ValuesBody("d")).Want(http.StatusServiceUnavailable)
	g.Get("/-/ready").Want(http.StatusOK)
	s = scrape(t, g.Client, "")
	s.want(t, series{`backend_up{backend="rabbit"}`: 0, `backend_up{backend="fauxqs"}`: 1, requests("cdmi", "enqueue", "5xx"): 1})
	if s[`broker_errors_total{backend="rabbit"}`] == 0 {
		t.Error("no broker error was counted")
	}
	link.Up()
	testbroker.Eventually(t, "redeliveries to be counted", func() bool {
		g.Get("/r?values:9")
		return scrape(t, g.Client, "")[`redeliveries_total{backend="rabbit"}`] >= 3
	})
}

// checkNamesIn holds the example alerts and the manual to a scrape that has every metric.
func checkNamesIn(t *testing.T, s series) {
	exists := make(map[string]bool)
	for name := range maps.Keys(s) {
		name, _, _ = strings.Cut(name, "{")
		exists["cdmigw_"+name] = true
	}
	var alerts struct {
		Groups []struct {
			Rules []struct{ Alert, Expr string }
		}
	}
	rig.Check(t, yaml.Unmarshal(rig.Must(os.ReadFile("../../configs/alerts.yml"))(t), &alerts))
	for _, rule := range alerts.Groups[0].Rules {
		names := regexp.MustCompile(`\bcdmigw_\w+|^up\b`).FindAllString(rule.Expr, -1)
		if len(names) == 0 {
			t.Errorf("the alert %s names no metric", rule.Alert)
		}
		for _, name := range names {
			if !exists[name] && name != "up" {
				t.Errorf("the alert %s names %s, which does not exist", rule.Alert, name)
			}
		}
	}
	manual := string(rig.Must(os.ReadFile("../../docs/operations.md"))(t))
	for name := range exists {
		if name = regexp.MustCompile(`_(bucket|sum|count)$`).ReplaceAllString(name, ""); !strings.Contains(manual, "`"+name+"`") {
			t.Errorf("docs/operations.md lacks %s", name)
		}
	}
}

func TestAClusterCountsEachQueueOnce(t *testing.T) {
	t.Parallel()
	gateways := rig.StartCluster(t, 2, rig.IndexConfig(testbroker.StartNATS(t, "").URL))
	for i := range 8 {
		path := fmt.Sprint("/q", i)
		gateways[i%2].Create(path)
		if i < 6 {
			gateways[0].Enqueue(path, "a", "b")
		}
	}
	sums := func(query string) bool {
		var queues, depth float64
		for _, g := range gateways {
			s := scrape(t, g.Client, query)
			queues, depth = queues+s[`backend_queues{backend="embedded"}`], depth+s[`backend_depth{backend="embedded"}`]
		}
		return queues == 8 && depth == 12
	}
	testbroker.Eventually(t, "the sums over the gateways to be 8 queues and 12 values", func() bool { return sums("") })
	testbroker.Eventually(t, "the same sums after each gateway has counted every queue", func() bool { return sums("?count=true") })
}
