package cli_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestObjects(t *testing.T) {
	cases(t, rig.Config(rig.Shared(t, rig.Embedded), rig.Shared(t, rig.NATS)), map[string]func(*testing.T, user, *rig.Client, string){
		"create and ls": func(t *testing.T, u user, c *rig.Client, _ string) {
			u.prints("Created /a/b/q on nats.\n", "create", "a/b/q", "--backend", "nats", "-m", "team=x=y")
			u.prints(`{"path":"/a/b/q","backend":"nats","created":false}`+"\n", "create", "/a/b/q", "--json")
			c.Get("/a/b/q").Want(http.StatusOK, `"team":"x=y"`)
			u.fails("cdmigw migrate /a/b/q --to embedded", "create", "/a/b/q", "-b", "embedded")
			u.fails("not a queue", "create", "/a/b")
			u.fails("nats", "create", "/a/other", "-b", "nts")
			u.ok("create", "/a/top")
			c.Enqueue("/a/b/q", "x", "y")
			u.prints("PATH    BACKEND   VALUES  NOTES\n/a/b/\n/a/top  embedded  0\n", "ls", "/a")
			u.prints("PATH    BACKEND   VALUES  NOTES\n/a/b/q  nats      2\n/a/top  embedded  0\n", "ls", "-r", "/a/")
			wantText(t, u.ok("ls", "/a/b/q", "--json"), `"depth":2`)
			wantText(t, u.ok("ls"), "/a/")
			u.fails("cdmigw ls shows", "ls", "/none")
		},
		"names stay text": func(t *testing.T, u user, _ *rig.Client, _ string) {
			const path = "/odd/50% #1;a&b=é+"
			u.ok("create", path)
			u.ok("send", path, "x")
			wantText(t, u.ok("ls", path), path+"  embedded  1")
			u.prints("x\n", "receive", path)
			u.ok("rm", path)
		},
		"rm": func(_ *testing.T, u user, c *rig.Client, queue string) {
			u.ok("create", "/rm/deep/q")
			c.Enqueue("/rm/deep/q", "x")
			u.fails("/rm/deep/q still has 1 value", "rm", "/rm/deep/q")
			u.fails("--force", "rm", "/rm")
			u.fails("unknown shorthand", "rm", "-f", "/rm")
			u.fails("empty", "rm", "")
			c.WantQueue("/rm/deep/q", "0-0", "x")
			c.Create("/data/")
			c.Do(http.MethodPut, "/data/o", "bytes", "Content-Type: text/plain").Want(http.StatusCreated)
			u.fails("/data/o may hold data", "rm", "/data/")
			u.fails("/data/o may hold data", "rm", "/data/o")
			u.prints("Deleted /rm/.\n", "rm", "--force", "/rm")
			u.prints("Deleted "+queue+".\n", "rm", queue)
			c.Get(queue).Want(http.StatusNotFound)
			c.Get("/rm/").Want(http.StatusNotFound)
		},
		"rm of a reference": func(_ *testing.T, u user, c *rig.Client, queue string) {
			c.Put("/link", `{"reference": "`+queue+`"}`).Want(http.StatusCreated)
			u.fails(queue+"; use that path", "peek", "/link")
			u.prints("Deleted /link.\n", "rm", "/link")
			c.Get("/link").Want(http.StatusNotFound)
			c.Get(queue).Want(http.StatusOK)
		},
		"completion": func(t *testing.T, u user, _ *rig.Client, _ string) {
			u.ok("create", "/tab/one")
			u.ok("create", "/tab/other/")
			u.ok("create", "/tab/two")
			u.prints("/tab/one\n/tab/other/\n:6\n", "__complete", "peek", "/tab/o")
			u.prints("tab/two\n:4\n", "__complete", "rm", "tab/t")
			u.prints("embedded\nnats\n:4\n", "__complete", "migrate", "/tab/", "--to", "")
			wantText(t, u.ok("completion", "bash"), "__complete")
		},
	})
}

func TestMistakesSayWhatToDo(t *testing.T) {
	t.Parallel()
	u := on(t, fmt.Sprintf("http://ana:secret@127.0.0.1:%d", testbroker.FreePort(t)), "CDMIGW_PASSWORD=secret")
	for reason, args := range map[string][]string{
		"cdmigw serve":         {"ls"},
		"cdmigw peek PATH":     {"peek"},
		"--server":             {"peek", "http://gateway/q"},
		"a queue's path":       {"send", "/c/", "x"},
		"without it, /shop/q":  {"send", "/servicebus/shop/q", "x"},
		"--to":                 {"migrate", "/q"},
		"at least 1":           {"receive", "/q", "-n", "0"},
		"is not a URL":         {"ls", "--server", "ftp://ana:secret@127.0.0.1"},
		"both --cert-file and": {"ls", "--cert-file", "x"},
	} {
		if output := u.fails(reason, args...); strings.Contains(output, "secret") {
			t.Fatalf("the password shows in %q", output)
		}
	}
	for _, command := range []string{"ls", "create", "send", "peek", "receive", "rm", "migrate", "hand-back", "check", "hash-password"} {
		help := u.ok(command, "--help")
		if wantText(t, help, "Examples:\n  cdmigw "+command); strings.Contains(help, "secret") {
			t.Fatalf("the password shows in %q", help)
		}
	}
	wantText(t, u.ok("version"), "cdmigw ", " go1.")
}
