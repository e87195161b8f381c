package access_test

import (
	"encoding/base64"
	"strconv"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

func TestPasswords(t *testing.T) {
	t.Parallel()
	config := users(t, "root, admin: true", "ann")
	g := rig.Start(t, config+"log: {level: debug}\n")
	root := as(t, g, "root")
	root.Create("/q")
	g.Get("/-/healthy").Want(200)
	g.Get("/-/ready").Want(200)
	g.Get("/-/api/backup").Want(401)
	as(t, g, "ann").Get("/-/api/backup").Want(403)
	root.Get("/q", "Host: any.example").Want(200)
	root.Post("/q", value, "Sec-Fetch-Site: cross-site").Want(403, "origin")
	for _, header := range []string{"Basic", "Basic sesame!", "Bearer sesame", "sesame"} {
		lacks(t, "the answer", g.Get("/q", "Authorization: "+header).Want(401).Body, "sesame")
	}
	if known, unknown := g.As("ann", "sesame").Get("/q").Want(401), g.As("eve", password("root")).Get("/q").Want(401); known.Body != unknown.Body {
		t.Errorf("a known name gets %s, and an unknown one %s", known.Body, unknown.Body)
	}

	var last rig.Response
	for i := 0; i < 50 && last.Status != 429; i++ {
		last = g.As("root", "sesame"+strconv.Itoa(i)).Get("/q")
	}
	if seconds, _ := strconv.Atoi(last.Want(429).Header.Get("Retry-After")); seconds < 1 {
		t.Errorf("the 429 has the headers %v", last.Header)
	}
	root.WantQueue("/q", "")

	g.Get("/issuetoken.aspx?u=ann&p=" + password("ann"))
	g.Stop()
	lacks(t, "the log", g.Log(), "sesame", "$2a$", base64.StdEncoding.EncodeToString([]byte("root:"+password("root"))))
}

func TestWithoutUsers(t *testing.T) {
	t.Parallel()
	refused := rig.Run(t, "", "serve", "--listen", "0.0.0.0:0", "--data-dir", t.TempDir())
	if refused.Code == 0 || !strings.Contains(refused.Stderr, "--allow-anonymous") {
		t.Errorf("serve beyond loopback ended with %+v", refused)
	}
	g := rig.Start(t, "public_url: https://queues.example.com\n")
	g.Create("/q")
	for host, status := range map[string]int{
		"localhost:1": 200, "LOCALHOST.": 200, "[::1]:1": 200, "127.0.0.9": 200, "queues.example.com": 200,
		"evil.example": 403, "localhost.evil.example": 403, "127.0.0.1.evil.example": 403, "192.0.2.1:1": 403,
	} {
		if got := g.Get("/q", "Host: "+host); got.Status != status {
			t.Errorf("the host %s gets %d, want %d", host, got.Status, status)
		}
	}
	g.Get("/-/healthy", "Host: 192.0.2.1").Want(200)
	g.Do("HEAD", "/-/ready", "", "Host: 192.0.2.1").Want(200)
	for header, status := range map[string]int{
		"Origin: https://evil.example": 403, "Origin: null": 403, "Origin: http://127.0.0.1:1": 403, "Sec-Fetch-Site: same-site": 403,
		"Origin: " + g.URL: 204, "Origin: https://queues.example.com": 204, "Sec-Fetch-Site: same-origin": 204,
	} {
		if got := g.Post("/q", value, header); got.Status != status {
			t.Errorf("a write with %s gets %d, want %d", header, got.Status, status)
		}
	}
	g.WantQueue("/q", "0-2", "two", "two", "two")

	g.Args = []string{"--allow-anonymous"}
	g.Restart()
	g.Get("/q", "Host: 192.0.2.1:1").Want(200)
	g.Get("/q", "Host: evil.example").Want(403, "public_url")

	g.Args, g.Config = nil, users(t, "ann")
	g.Restart()
	g.Get("/q").Want(401)
	as(t, g, "ann").Get("/q").Want(403)
}
