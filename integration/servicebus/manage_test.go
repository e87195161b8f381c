package servicebus_test

import (
	"encoding/xml"
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

func TestProtocol(t *testing.T) {
	t.Parallel()
	share(t, rig.Start(t, ""), create, createTogether, createRefused, entryEncodings, entryAsMessage, oddNames, renewAndDelete,
		badRequests, inertReply, foreignFrames, batches, curlWorker)
}

type atomEntry struct {
	Title string `xml:"title"`
	Links []struct {
		Rel  string `xml:"rel,attr"`
		Href string `xml:"href,attr"`
	} `xml:"http://www.w3.org/2005/Atom link"`
}

func feedOf(t *testing.T, r rig.Response) []atomEntry {
	t.Helper()
	var feed struct {
		Entries []atomEntry `xml:"http://www.w3.org/2005/Atom entry"`
	}
	rig.Check(t, xml.Unmarshal([]byte(r.Want(200).Body), &feed))
	return feed.Entries
}

func create(t *testing.T, q queue) {
	const policy = "<MaxQueueLength>5</MaxQueueLength><MaxMessageAge>PT10M</MaxMessageAge>"
	r := q.Do("POST", q.tail, entry(policy), atom).Want(201, "<MaxQueueLength>5<", "<MaxMessageAge>PT600S<", "<Discoverability>Managers<")
	same(t, "Location", r.Header.Get("Location"), q.URL+q.self)
	q.Get(q.path).Want(200, "cdmigw_policy", `"MaxQueueLength"`)

	q.Do("POST", q.tail, r.Body, atom).Want(201)
	q.make(policy + "<ExpirationInstant>2999-01-01T00:00:00Z</ExpirationInstant>")
	q.Do("POST", q.tail, entry(strings.Replace(policy, "5", "6", 1)), atom).Want(409, "MaxQueueLength")
	q.Do("POST", "/servicebus/create", entry(""), atom).Want(409, "container")
	q.Do("POST", q.tail+"/below", entry(""), atom).Want(409, "not a container")
	q.drain()

	entries := feedOf(t, q.Get("/servicebus/create/"))
	same(t, "entries", len(entries), 1)
	same(t, "links", fmt.Sprint(entries[0].Links), fmt.Sprintf("[{alternate %[1]s%s} {self %[1]s%[3]s} {queuehead %[1]s%[4]s} {queuecontrol %[1]s%[5]s}]",
		q.URL, q.tail, q.self, q.head, q.control))
	q.Get("/servicebus").Want(200, q.URL+`/servicebus/create"`)
}

func createTogether(_ *testing.T, q queue) {
	var answers []<-chan rig.Response
	for range 8 {
		answers = append(answers, q.begin("POST", q.tail, entry(""), atom))
	}
	for _, answer := range answers {
		(<-answer).Want(201)
	}
	q.drain()
}

func createRefused(_ *testing.T, q queue) {
	element := func(name, text string) string { return entry(fmt.Sprintf("<%s>%s</%[1]s>", name, text)) }
	for _, c := range [][2]string{
		{"", "malformed"},
		{entry("")[:70], "malformed"},
		{entry("") + entry(""), "one root"},
		{entry("&nbsp;"), "malformed"},
		{`<!DOCTYPE entry [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>` + entry("&b;"), "DTD"},
		{`<?xml version="1.0" encoding="koi8-r"?>` + entry(""), "koi8-r"},
		{strings.Repeat("<a>", 5000), "nests"},
		{`<entry xmlns="http://www.w3.org/2005/Atom"/>`, "QueuePolicy"},
		{`<entry xmlns="http://www.w3.org/2005/Atom"><QueuePolicy/></entry>`, "namespace"},
		{entry(strings.Repeat("<MaxQueueLength>1</MaxQueueLength>", 2)), "more than once"},
		{element("Authorization", "NotRequired"), "Authorization"},
		{element("TransportProtection", "AllPaths"), "TransportProtection"},
		{element("MaxConcurrentReaders", "1"), "MaxConcurrentReaders"},
		{element("MaxQueueLenght", "1"), "MaxQueueLenght"},
		{element("MaxQueueLength", "-1"), "MaxQueueLength"},
		{element("MaxQueueLength", "0"), "MaxQueueLength"},
		{element("MaxMessageAge", "P1M"), "MaxMessageAge"},
		{element("EnqueueTimeout", "PT2M"), "EnqueueTimeout"},
		{element("Overflow", "Spill"), "Overflow"},
		{element("Discoverability", "All"), "Discoverability"},
		{element("ExpirationInstant", "soon"), "ExpirationInstant"},
		{element("ExpirationInstant", "2009-04-01T00:00:00Z"), "past"},
		{element("PoisonMessageDrop", "http://elsewhere.invalid/q"), "on this gateway"},
		{entry("<MaxDequeueRetries>1</MaxDequeueRetries><PoisonMessageDrop>/none</PoisonMessageDrop>"), "PoisonMessageDrop"},
	} {
		q.Do("POST", q.tail, c[0], atom).Want(400, c[1])
	}
	q.Do("POST", q.tail, entry(strings.Repeat(" ", 70_000)), atom).Want(413, "limit")
	q.Do("POST", q.tail, entry(""), "Content-Type: text/xml").Want(415, "application/atom+xml;type=entry")
	q.Do("POST", q.tail, "hello").Want(415)
	q.Do("POST", "/servicebus/createRefused/cdmi_q", entry(""), atom).Want(400, "reserves")
	q.Get("/createRefused/").Want(404)
}

func entryEncodings(t *testing.T, q queue) {
	text := `<?xml version="1.0" encoding="utf-16"?>` + entry("<MaxQueueLength> 7 </MaxQueueLength>")
	bodies := []string{text, "\xef\xbb\xbf" + text}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			bodies = append(bodies, rig.Must(unicode.UTF16(order, mark).NewEncoder().String(text))(t))
		}
	}
	for i, body := range bodies {
		for range 2 {
			q.Do("POST", fmt.Sprint(q.tail, i), body, "Content-Type: Application/Atom+XML").Want(201, "<MaxQueueLength>7<")
		}
	}
}

func entryAsMessage(_ *testing.T, q queue) {
	const article = `<entry xmlns="http://www.w3.org/2005/Atom"><title>On QueuePolicy</title></entry>`
	q.make("")
	q.Do("POST", q.tail, article, atom).Want(202)
	q.Do("POST", q.tail, entry("<"), atom).Want(400, "malformed")
	q.drain(article)
}

func oddNames(t *testing.T, q queue) {
	q = at(t, q.Client, "/oddNames/%3Cb%3E%20&%20%C3%A9%25!(x)").make("")
	q.send("a", "b")
	entries := feedOf(t, q.Get("/servicebus/oddNames"))
	same(t, "the title", entries[0].Title, "<b> & é%!(x)")
	r := q.Do("POST", q.lockPath(entries[0].Links[2].Href), "").Want(200, "a")
	q.complete(q.lockPath(r.Header.Get(lockHeader))).Want(204)
	q.Delete(q.tail+"%21%28queue%2fhead%29").Want(200, "b")
	q.drain()
}

func renewAndDelete(_ *testing.T, q queue) {
	q.make("").send("a")
	later := time.Now().Add(time.Hour).Truncate(time.Second)
	renewal := entry("<ExpirationInstant>" + later.In(time.FixedZone("", 7200)).Format(time.RFC3339) + "</ExpirationInstant>")
	q.Do("PUT", q.self, renewal, atom).Want(200, later.UTC().Format(time.RFC3339))
	q.Do("PUT", q.self, renewal).Want(415)
	q.Get(q.self).Want(200, later.UTC().Format(time.RFC3339))
	q.Delete(q.self).Want(411, "Content-Length")
	q.Delete(q.self+"?timeout=1", empty).Want(400)
	q.Delete(q.self, empty).Want(204)
	q.Do("PUT", q.self, renewal, atom).Want(404)
	q.Do("POST", q.head, "").Want(404)
	q.Get(q.path).Want(404)
}

func badRequests(t *testing.T, q queue) {
	q.make("").send("a")
	for query, cause := range map[string]string{
		"timeout=-1": "timeout", "timeout=61": "timeout", "timeout=1.5": "timeout", "timeout=99999999999999999999": "timeout",
		"timeout=1&timeout=2": "more than once", "maxmessages=0": "maxmessages", "maxmessages=2": "multipart",
		"maxmessages=2&encoding=single": "multipart", "encoding=json": "encoding", "wait=1": "wait", "timeout=1;x": "malformed",
	} {
		q.Delete(q.head+"?"+query).Want(400, cause)
	}
	for _, method := range []string{"GET", "HEAD", "OPTIONS"} {
		q.Do(method, q.tail, "").Want(405)
		same(t, "Allow", q.Do(method, q.head, "").Want(405).Header.Get("Allow"), "POST, DELETE")
	}
	q.Delete(q.tail+"!(queue/heads)").Want(404, "queue/heads")
	q.Delete(q.control + "?timeout=1").Want(400)
	q.Delete(q.control + "?").Want(400)
	q.Delete(q.self+"?", empty).Want(400)
	q.Do("POST", q.tail, "b", "Note: \xff").Want(400, "Note")
	same(t, "the status", q.status(), status{Depth: 1})

	lock := q.lock("a")
	q.Delete(lock).Want(411)
	q.Get(lock).Want(405)
	q.Do("PUT", lock, "body").Want(400)
	same(t, "a release without a length", rawStatus(t, dial(t, q, "PUT", lock, "")), 411)
	q.complete(q.tail + "!(queue/locks/GUESS)").Want(404)
	q.complete(lock).Want(204)
}
