package cli_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestSend(t *testing.T) {
	cases(t, "limits: {values: 300, body_bytes: 100000}\n", map[string]func(*testing.T, user, *rig.Client, string){
		"arguments and files": func(t *testing.T, u user, c *rig.Client, queue string) {
			const png = "\x89PNG\r\n\x00\xff"
			u.prints("Sent 3 values to "+queue+".\n", "send", queue, "a b", "", "-f", rig.File(t, "x.png", png), "-H", "k=v")
			u.typing("\ufeffraw\r\n").ok("send", queue, "--file", "-", "--type", "text/csv")
			u.fails("nothing was sent", "send", queue, "lost", "-f", "/no/such/file")
			c.WantQueue(queue, "0-3", "a b", "", png, "\ufeffraw\r\n")
			rig.Equal(t, "media types", c.Peek(queue, 4).Mimetype, []string{"text/plain", "text/plain", "image/png", "text/csv"})
			u.prints(`{"designator":0,"mimetype":"text/plain","headers":[{"name":"k","value":"v"}],"encoding":"utf-8","value":"a b"}`+"\n",
				"peek", queue, "-n", "1", "--json")
			u.prints("a b"+png, "peek", queue, "-n", "3", "--raw")
		},
		"a file of mostly zero bytes": func(t *testing.T, u user, c *rig.Client, queue string) {
			padded := "name" + strings.Repeat("\x00", 50_000)
			u.ok("send", queue, "-f", rig.File(t, "x.tar", padded))
			c.WantQueue(queue, "0-0", padded)
		},
		"more lines than one request takes": func(_ *testing.T, u user, _ *rig.Client, queue string) {
			lines := joined(rig.Numbered(0, 1500))
			u.typing(lines).prints(`{"path":"`+queue+`","sent":1500}`+"\n", "send", queue, "--json")
			u.prints(lines, "receive", queue)
		},
		"as Windows saves them": func(t *testing.T, u user, c *rig.Client, queue string) {
			u.typing("\ufeffé\r\n\r\nb\r\n\x1a").ok("send", queue)
			u.ok("send", queue, "--lines", rig.File(t, "utf16", "\xff\xfe\xe9\x00\r\x00\n\x00c\x00"))
			u.typing("\xe9\n\n").ok("send", queue, "--encoding", "windows-1252", "--keep-empty")
			u.fails("line 2 is not UTF-8; name its encoding", "send", queue, "--lines", rig.File(t, "ansi", "fine\n\xe9\n"))
			c.WantQueue(queue, "0-5", "é", "b", "é", "c", "é", "")
		},
		"a refused line is named": func(t *testing.T, u user, c *rig.Client, queue string) {
			output := u.typing("a\nb\n"+strings.Repeat("x", 200_000)+"\nc\n").fails("line 3:", "send", queue)
			wantText(t, output, "The 2 values before")
			c.WantQueue(queue, "0-1", "a", "b")
		},
		"a line goes out before the input ends": func(t *testing.T, u user, c *rig.Client, queue string) {
			cmd, _, _ := u.command("send", queue)
			cmd.Stdin = nil
			in := rig.Must(cmd.StdinPipe())(t)
			rig.Check(t, cmd.Start())
			rig.Must(io.WriteString(in, "a\n"))(t)
			testbroker.Eventually(t, "the line", func() bool { return c.QueueValues(queue) == "0-0" })
			rig.Check(t, cmd.Process.Signal(os.Interrupt))
			if wait(cmd) == nil {
				t.Fatal("an interrupted send succeeded")
			}
		},
		"a lost answer stores nothing twice": func(t *testing.T, _ user, c *rig.Client, queue string) {
			proxy := httputil.NewSingleHostReverseProxy(rig.Must(url.Parse(c.URL))(t))
			var requests atomic.Int32
			lossy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if requests.Add(1) <= 2 {
					proxy.ServeHTTP(httptest.NewRecorder(), r)
					panic(http.ErrAbortHandler)
				}
				proxy.ServeHTTP(w, r)
			}))
			defer lossy.Close()
			on(t, lossy.URL).ok("send", queue, "a", "b")
			if c.WantQueue(queue, "0-1", "a", "b"); requests.Load() != 3 {
				t.Fatalf("%d requests, want 3", requests.Load())
			}
		},
		"a container is not a queue": func(_ *testing.T, u user, c *rig.Client, _ string) {
			c.Create("/box/")
			u.fails("is a container", "send", "/box", "x")
			u.fails("cdmigw create", "send", "/box/none", "x")
			c.Get("/box/?children").Want(http.StatusOK, "[]")
		},
	})
}
