package access_test

import (
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

var curlLine = regexp.MustCompile(`(?m)^curl -u (\w+) -X (\w+) (?:-H "\$T" -d (@orders.json|'.*') )?"\$Q(.*)" +# (\d+)$`)

func TestProducerAndConsumerOfTheManual(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../docs/access-control.md")
	if err != nil {
		t.Fatal(err)
	}
	block := func(language string) string {
		_, rest, _ := strings.Cut(string(page), "```"+language+"\n")
		text, _, _ := strings.Cut(rest, "```")
		return text
	}
	commands := curlLine.FindAllStringSubmatch(block("sh"), -1)
	if len(commands) == 0 || len(commands) != strings.Count(block("sh"), "curl") {
		t.Fatalf("only %d of the page's commands are understood", len(commands))
	}
	rig.Each(t, rig.Three, func(t *testing.T, b rig.Backend) {
		g := rig.New(t, rig.Config(b)+block("yaml"))
		for _, user := range []string{"operator", "producer", "consumer"} {
			g.Env = append(g.Env, strings.ToUpper(user)+"_HASH="+hash(t, password(user)))
		}
		g.Start()
		for _, c := range commands {
			body := strings.Replace(strings.Trim(c[3], "'"), "@orders.json", block("json"), 1)
			status, _ := strconv.Atoi(c[5])
			if r := as(t, g, c[1]).Do(c[2], "/orders"+c[4], body, "Content-Type: "+rig.QueueType).Want(status); status == 200 {
				rig.Equal(t, "the values", r.Object().Values(), []string{"one"})
			}
		}
		g.Restart()
		as(t, g, "producer").Enqueue("/orders", "three")
		as(t, g, "producer").Get("/orders").Want(403)
		as(t, g, "consumer").WantQueue("/orders", "1-1", "three")
	})
}
