package servicebus_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

const trace = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"

func TestMessagesAndLocks(t *testing.T) {
	onEach(t, five, "", func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		share(t, g, anyMethod, bothFrontEnds, lockLife, locksWithCDMI, purge)
	})
}

func anyMethod(t *testing.T, q queue) {
	const body = "\x00\xff\r\n--binary"
	q.make("")
	for _, method := range []string{"PUT", "DELETE", "FROB"} {
		q.Do(method, q.tail, body, "Content-Type: image/x-thing; v=1", "Order-Id: 42 é", "Traceparent: "+trace,
			"Authorization: Basic secret", "Cookie: secret", "X-MS-Identity-Token: secret", "Idempotency-Key: secret"+method,
			"Api-Key: secret", "Apikey: secret", "X-Access-Token: secret",
			"Proxy-Authorization: secret", "X-Forwarded-For: secret", "Connection: X-Hop", "X-Hop: secret", "Http-Method: secret").Want(202)
	}
	if stored := q.Get(q.path).Want(200, "Order-Id", trace, `"PUT"`).Body; strings.Contains(stored, "secret") {
		t.Fatalf("a header of the transport was stored: %s", stored)
	}

	r := q.Delete(q.head).Want(200)
	rig.Equal(t, "the reply",
		[]string{r.Body, r.Header.Get("Content-Type"), r.Header.Get("Order-Id"), r.Header.Get("Http-Method"), r.Header.Get("Traceparent"), r.Header.Get(lockHeader)},
		[]string{body, "image/x-thing; v=1", "42 é", "PUT", trace, ""})

	r = q.Delete(q.head + "?encoding=single").Want(200)
	same(t, "the media type", r.Header.Get("Content-Type"), "application/http")
	frames := []frame{rig.Must(parseFrame(strings.NewReader(r.Body)))(t)}
	frames = append(frames, rig.Must(parseParts(q.Delete(q.head+"?encoding=multipart").Want(200, "Content-Type: application/http")))(t)...)
	for i, method := range []string{"DELETE", "FROB"} {
		f := frames[i]
		rig.Equal(t, "the frame", []string{f.Method, f.RequestURI, f.body, f.Header.Get("Content-Type"), f.Header.Get("Order-Id")},
			[]string{method, q.tail, body, "image/x-thing; v=1", "42 é"})
	}
	q.drain()
}

func bothFrontEnds(_ *testing.T, q queue) {
	q.make("").send("tail", "")
	q.Enqueue(q.path, "cdmi", "\xfe")
	q.WantQueue(q.path, "0-3", "tail", "", "cdmi", "\xfe")
	q.drain("tail", "", "cdmi", "\xfe")
	q.WantQueue(q.path, "")
}

func lockLife(t *testing.T, q queue) {
	q.make("").send("a", "b", "c")
	a, b := q.lock("a"), q.lock("b")
	same(t, "the status", q.status(), status{Depth: 3, Locks: 2})
	q.Do("POST", a, "").Want(204)
	q.release(a).Want(204)
	again := q.lock("a")
	for _, method := range []string{"DELETE", "PUT", "POST"} {
		q.Do(method, a, "", empty).Want(404)
	}
	q.complete(b).Want(204)
	q.complete(b).Want(404)
	q.drain("c")
	q.complete(again).Want(204)
	same(t, "the status", q.status(), status{})
}

func locksWithCDMI(_ *testing.T, q queue) {
	q.make("").send("a", "b", "c", "d")
	a, b, c := q.lock("a"), q.lock("b"), q.lock("c")
	q.WantQueue(q.path, "0-3", "a", "b", "c", "d")
	q.complete(b).Want(204)
	q.WantQueue(q.path, "0-3", "a", "c", "d")
	q.Delete(q.path + "?values:0-2").Want(204)
	q.complete(a).Want(404)
	q.release(c).Want(404)
	q.drain("d")
}

func purge(t *testing.T, q queue) {
	q.make("").send("a", "b", "c")
	a := q.lock("a")
	q.Delete(q.control).Want(204)
	same(t, "the status", q.status(), status{})
	q.release(a).Want(404)
	q.send("d")
	q.drain("d")
}

func batches(t *testing.T, q queue) {
	q.make("").Enqueue(q.path, rig.Numbered(0, 12)...)
	frames := rig.Must(parseParts(q.Do("POST", q.head+"?maxmessages=50&encoding=multipart", "").Want(200)))(t)
	same(t, "parts", len(frames), 10)
	for i, f := range frames {
		same(t, "the body", f.body, fmt.Sprint("v", i))
		q.complete(q.lockPath(f.lock)).Want(204)
	}
	q.complete(q.lockPath(q.Do("POST", q.head+"?encoding=single", "").Want(200).Header.Get(lockHeader))).Want(204)
	q.drain("v11")
}

// withHeaders is a CDMI body of one value with headers, given as JSON.
func withHeaders(value, headers string) string {
	return fmt.Sprintf(`{"value": [%q], "mimetype": ["text/html"], "cdmigw_headers": [[%s]]}`, value, headers)
}

func inertReply(t *testing.T, q queue) {
	names := []string{
		"Set-Cookie", "Location", "Refresh", "Link", "X-Accel-Redirect", "x-ms-message-lock", "Content-Security-Policy", "Content-Length",
		"X-Content-Type-Options", "Access-Control-Allow-Origin", "Clear-Site-Data", "Cache-Control", "Content-Encoding", "Cdmigw-Attempt",
	}
	headers := `{"name": "Note", "value": "x\r\nSet-Cookie: forged"}, {"name": "Huge", "value": "` + strings.Repeat("forged", 6000) + `"}`
	for _, name := range names {
		headers += fmt.Sprintf(`, {"name": %q, "value": "forged"}`, name)
	}
	q.make("")
	for _, method := range []string{"DELETE", "POST"} {
		q.Post(q.path, withHeaders("<script>", headers)).Want(204)
		r := q.Do(method, q.head, "").Want(200, "<script>")
		if text := fmt.Sprint(r.Header); strings.Contains(text, "forged") {
			t.Fatalf("the message set a header of the response: %.900s", text)
		}
		same(t, "the sandbox", r.Header.Get("Content-Security-Policy"), "sandbox; default-src 'none'")
	}
}

func foreignFrames(t *testing.T, q queue) {
	q.make("").Post(q.path, withHeaders("body", `{"name": "a b:\r\n", "value": "1"}, {"name": "Note", "value": "x\r\n\r\ny"},
		{"name": "Content-Length", "value": "1"}, {"name": "transfer-encoding", "value": "chunked"}, {"name": "Host", "value": "other"},
		{"name": "Http-Method", "value": "GET / HTTP/1.1\r\n"}, {"name": "Raw", "type": "binary", "value": "AAE="}`)).Want(204)
	f := rig.Must(parseFrame(strings.NewReader(q.Delete(q.head + "?encoding=single").Want(200).Body)))(t)
	rig.Equal(t, "the frame", []string{f.Method, "http://" + f.Host, f.body, f.Header.Get("a%20b%3A%0D%0A"), f.Header.Get("Note"), f.Header.Get("Raw")},
		[]string{"POST", q.URL, "body", "1", "=?utf-8?b?eA0KDQp5?=", "AAE="})
}

func TestNativeClientsSeeHeaders(t *testing.T) {
	onEach(t, []string{rig.NATS}, "", func(t *testing.T, g *rig.Gateway, b rig.Backend) {
		q := at(t, g.Client, "/q").make("")
		q.Do("PATCH", q.tail, "plain", "Content-Type: text/csv", "Order-Id: 42").Want(202)
		js := b.JetStream(t)
		stream := rig.Must(js.Stream(t.Context(), q.BrokerQueue(q.path)))(t)
		m := rig.Must(stream.GetMsg(t.Context(), 1))(t)
		rig.Equal(t, "the native message", []string{string(m.Data), m.Header.Get("Http-Method"), m.Header.Get("Order-Id"), m.Header.Get("Content-Type")},
			[]string{"plain", "PATCH", "42", "text/csv"})
		q.drain("plain")

		header := nats.Header{"Order-Id": {"43"}, "Content-Type": {"no type"}, "Content-Length": {"99"}}
		rig.Must(js.PublishMsg(t.Context(), &nats.Msg{Subject: m.Subject, Data: []byte("native"), Header: header}))(t)
		f := rig.Must(parseFrame(strings.NewReader(q.Delete(q.head + "?encoding=single").Want(200).Body)))(t)
		rig.Equal(t, "the frame", []string{f.body, f.Header.Get("Order-Id"), f.Header.Get("Content-Type")}, []string{"native", "43", "text/plain"})
	})
}
