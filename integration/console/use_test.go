package console_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/adminapi"
)

func holds(g *rig.Gateway) uint64 {
	var page adminapi.Queues
	g.Get("/-/api/queues").Want(http.StatusOK).Decode(&page)
	return page.Queues[0].Holds
}

func TestFromCreatingToMigrating(t *testing.T) {
	rabbit := rig.Shared(t, rig.Rabbit)
	g := rig.Start(t, rig.Config(rig.Shared(t, rig.Embedded), rabbit))
	p := open(t, g.URL+"/-/console")
	p.see("#backends li", "rabbitup")

	p.press("#new-queue", "")
	p.fill("#create-dialog input", "/shop/orders")
	p.choose("#create-dialog select", rig.Rabbit)
	p.press("dialog button", "Create")
	p.see("#queue-path", "/shop/orders")
	p.press("#enqueue", "")
	p.fill("#enqueue-dialog textarea", "first")
	p.press("dialog button", "Enqueue")
	p.see("#figures div", "Depth1")

	// Browsing takes no message, also while the plots follow the queue.
	p.await(`document.querySelector("#rate-plot path.in")`)
	g.Enqueue("/shop/orders", `{"n":12345678901234567890,"s":"a,b"}`, "\xff\r\n\r\n--A", "")
	p.await(`document.querySelector("#rate-in").textContent !== "in 0"`)
	p.see("#figures div", "Depth4")
	p.see("#tree tr", "ordersrabbit4")
	if held, ready := holds(g), rabbit.Native(t).Depth(g.BrokerQueue("/shop/orders")); held != 0 || ready != 4 {
		t.Fatalf("after browsing, the gateway holds %d messages and the broker has %d of 4 ready", held, ready)
	}

	p.press("#peek", "")
	p.see("#values pre", "first")
	if held := holds(g); held != 4 {
		t.Fatalf("after a peek the gateway holds %d messages, want 4", held)
	}
	p.choose("#view", "json")
	p.see("#values pre", "{\n  \"n\": 12345678901234567890,\n  \"s\": \"a,b\"\n}")
	p.choose("#view", "hex")
	p.see("#values pre", "000000  ff 0d 0a 0d 0a 2d 2d 41  ")

	// The question opens on Cancel.
	p.press("#acknowledge", "#0–3")
	p.see("#question", "Acknowledge 4 values?")
	p.keys("\r")
	p.await(`!document.querySelector("dialog[open]")`)
	rig.Equal(t, "after cancelling", []string{g.QueueValues("/shop/orders")}, []string{"0-3"})

	// Only what was shown goes, whatever other clients did meanwhile.
	g.Delete("/shop/orders?values:0-1").Want(http.StatusNoContent)
	g.Enqueue("/shop/orders", "unseen", "also unseen")
	p.press("#acknowledge", "#0–3")
	p.press("#confirm", "Acknowledge")
	p.see("#notice", "Acknowledged #0–3")
	g.WantQueue("/shop/orders", "4-5", "unseen", "also unseen")

	p.press("#new-queue", "")
	p.fill("#create-dialog input", "/shop/orders\r")
	p.see("#create-dialog .problem", "in use")
	p.keys(kb.Escape)

	p.press("#migrate", "")
	p.press("dialog button", "Review")
	p.see("#consequence", "2 values in /shop/orders will leave rabbit for embedded")
	p.press("#confirm", "Migrate")
	p.see("#migrations li", "rabbit → embedded · finished · 2 of 2")
	p.see("#tree tr", "ordersembedded2")
	g.WantQueue("/shop/orders", "4-5", "unseen", "also unseen")
}

func TestNamesAndValuesStayText(t *testing.T) {
	const name, value = `<img src=x onerror="document.title=1"> & 100%#'`, `</pre><script>document.title=1</script><img src=x>`
	g := rig.Start(t, "")
	path := "/" + url.PathEscape(name) + "/" + url.PathEscape(name)
	p := open(t, g.URL+"/-/console/")
	p.press("#new-queue", "")
	p.fill("#create-dialog input", "/"+name+"/"+name+"\r")
	p.see("#queue-path", "/"+name+"/"+name)
	g.Post(path, `{"mimetype": ["text/html"], `+rig.ValuesBody(value)[1:]).Want(http.StatusNoContent)

	p.press("#tree .container a", name)
	p.see("#scope a", name)
	p.await(`document.querySelectorAll("#tree a").length === 1`)
	p.press("#peek", "")
	p.see("#values li", "text/html")
	rig.Equal(t, "names and values", p.texts("#tree a, #values pre"), []string{name, value})
	p.press("#acknowledge", "")
	p.see("#consequence", name)
	if made := p.texts("main img, main script, dialog img"); len(made) > 0 {
		t.Errorf("%d elements were made from a name or a value", len(made))
	}
	if got := evaluate[string](p, `try { document.body.innerHTML = "<b>"; "allowed" } catch (e) { e.name }`); got != "TypeError" {
		t.Errorf("writing markup gave %q, and the page's policy should forbid it", got)
	}
}
