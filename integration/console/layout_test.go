package console_test

import (
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

var screenshots = flag.String("screenshots", "", "a `directory` for pictures of the console; docs/console.png is wide-light.png")

func order(n int) string {
	return fmt.Sprintf(`{"order":%d,"sku":"TEA-%d","quantity":%d}`, 48200+n, 100+n%7, 1+n%3)
}

// stock starts a gateway with queues on three brokers, one of them migrated.
func stock(t *testing.T) *rig.Gateway {
	aws := rig.Shared(t, rig.LocalSQS)
	aws.Name = "aws"
	g := rig.Start(t, rig.Config(rig.Shared(t, rig.Embedded), rig.Shared(t, rig.Rabbit), aws))
	for _, container := range []string{"/billing/", "/legacy/", "/shop/", "/shop/mail/"} {
		g.Create(container)
	}
	for _, q := range []struct {
		path, backend string
		depth         int
	}{
		{"/billing/invoices", rig.Rabbit, 42}, {"/billing/refunds", rig.Rabbit, 3}, {"/legacy/exports", "aws", 17},
		{"/legacy/thumbnails", "aws", 60}, {"/shop/orders", rig.Embedded, 240}, {"/shop/mail/bounces", rig.Embedded, 1},
		{"/shop/mail/receipts", rig.Embedded, 128}, {"/shop/stock", rig.Embedded, 1204},
	} {
		g.CreateOn(q.backend, q.path)
		values := make([]string, q.depth)
		for i := range values {
			values[i] = order(i)
		}
		g.Enqueue(q.path, values...)
	}
	g.Do(http.MethodPost, "/servicebus/billing/invoices!(queue/head)?maxmessages=4&encoding=multipart", "").Want(http.StatusOK)
	g.Do(http.MethodPost, "/-/api/migrate?path=/legacy/thumbnails", `{"to": "embedded"}`, "Content-Type: application/json").Want(http.StatusAccepted)
	return g
}

func TestFitsEveryWindow(t *testing.T) {
	g := stock(t)
	p := open(t, g.URL+"/-/console/")
	p.press("#tree a", "orders")
	p.see("#migrations li", "finished")
	if *screenshots != "" {
		// The plots need some traffic to show.
		for i, count := range []int{10, 30, 50, 80, 90, 70, 60, 40, 30, 20, 20, 30, 40, 50, 60, 60, 50, 40, 40, 30, 30, 40} {
			values := make([]string, count)
			for j := range values {
				values[j] = order(i*100 + j)
			}
			g.Enqueue("/shop/orders", values...)
			g.Delete(fmt.Sprint("/shop/orders?values:", min(20+3*i, 48))).Want(http.StatusNoContent)
			time.Sleep(time.Second)
		}
	}
	depth := fmt.Sprint(len(g.Peek("/shop/orders", 999).Value))
	p.see("#figures div", "Depth"+depth)
	p.see("#tree tr", "ordersembedded"+depth)
	p.press("#peek", "")
	p.see("#values pre", "TEA")

	look := func(name string, width int64, scheme string) (background string) {
		p.do(chromedp.EmulateViewport(width, 720))
		rig.Must(chromedp.Call(p.ctx, emulation.SetEmulatedMedia,
			emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}))(t)
		p.await("innerWidth === %d && document.documentElement.scrollWidth <= innerWidth", width)
		if *screenshots != "" {
			picture := rig.Must(chromedp.Run(p.ctx, chromedp.CaptureScreenshot()))(t)
			rig.Check(t, os.WriteFile(filepath.Join(*screenshots, name+"-"+scheme+".png"), picture, 0o600))
		}
		return evaluate[string](p, "getComputedStyle(document.body).backgroundColor")
	}
	if light := look("wide", 1280, "light"); light == look("wide", 1280, "dark") {
		t.Errorf("the background is %s in both colour schemes", light)
	}
	p.choose("#view", "hex")
	look("narrow-queue", 360, "dark")
	p.press("#migrate", "")
	look("narrow-dialog", 360, "light")
	p.press("dialog button", "Cancel")
	p.press("#close", "")
	p.await(`document.activeElement.textContent === "orders"`)
	look("narrow-tree", 360, "light")
	if evaluate[bool](p, `[...document.querySelectorAll("#tree a")].some((a) => a.offsetHeight > 30)`) {
		t.Error("a short name is broken over lines in a narrow window")
	}
}
