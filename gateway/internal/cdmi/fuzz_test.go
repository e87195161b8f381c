package cdmi

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/internal/mutate"
)

// failed reports whether there is an error, and fails the test unless that is the client's.
func failed(t *testing.T, err error) bool {
	t.Helper()
	if err != nil && web.Status(err)/100 != 4 {
		t.Fatalf("bad input gave a %d: %v", web.Status(err), err)
	}
	return err != nil
}

func FuzzQuery(f *testing.F) {
	for _, seed := range mutate.Corpus("", "value", "mimetype;values:2", "metadata=a%3Bb&value=0-4", "value:-3", "values:99999999999999999999", "%zz", ";;:=") {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		q, err := parseQuery(raw)
		if failed(t, err) {
			return
		}
		if other, _ := parseQuery(strings.ReplaceAll(raw, ";", "&")); !slices.Equal(q, other) {
			t.Fatalf("the two separators read differently: %v and %v", q, other)
		}
		if s, err := q.selectFields(queueFields, nil); !failed(t, err) && (s.count < 0 || len(s.names) != len(q)) {
			t.Fatalf("%v selects %+v", q, s)
		}
		if p, err := q.pick(); !failed(t, err) && p.span != nil && (p.count != 0 || p.span.First > p.span.Last) {
			t.Fatalf("%v picks %d values and the range %v", q, p.count, p.span)
		}
	})
}

func FuzzRange(f *testing.F) {
	for _, seed := range mutate.Corpus("0-4", "5-", "-5", "-0", "-", "4-0", "9-99999999999999999999", "bytes 0-9/10", "1--2") {
		f.Add(seed, uint8(10))
	}
	// The length of this range wraps around to zero.
	f.Add("0-18446744073709551615", uint8(0))
	f.Fuzz(func(t *testing.T, text string, length uint8) {
		if offset, err := parseContentRange(text, int(length)); !failed(t, err) && (offset < 0 || length == 0) {
			t.Fatalf("%d bytes go at %d", length, offset)
		}
		part, err := parseSlice(item{argument: text})
		if failed(t, err) {
			return
		}
		body := make([]byte, length)
		for i := range body {
			body[i] = byte(i)
		}
		v, want := show(adapters.Message{Body: body}, part, version{}), ""
		if n := len(v.body); n > 0 {
			want = fmt.Sprintf("%d-%d", v.body[0], v.body[n-1])
		}
		if v.byteRange != want {
			t.Fatalf("the bytes %q are shown as %q", want, v.byteRange)
		}
	})
}

// checkRoundTrip fails the test unless values come back from the body that shows them.
func checkRoundTrip(t *testing.T, messages []adapters.Message) {
	t.Helper()
	all := make([]shown, len(messages))
	for i, m := range messages {
		all[i] = show(m, nil, version{edition: "2.0"})
	}
	var out output
	out.array("mimetype", len(all), func(i int) { out.quote(all[i].mimetype) })
	out.array("valuetransferencoding", len(all), func(i int) { out.quote(all[i].encoding) })
	out.array("value", len(all), func(i int) { out.value(all[i]) })
	text := out.end()
	d, err := parseDocument(text, 3)
	again, _, messagesErr := d.serializedValues(len(all))
	same := func(a, b adapters.Message) bool { return bytes.Equal(a.Body, b.Body) && a.MediaType == b.MediaType }
	if err = cmp.Or(err, messagesErr); err != nil || !slices.EqualFunc(messages, again, same) {
		t.Fatalf("%+v came back from %s as %+v: %v", messages, text, again, err)
	}
}

var documentSeeds = []string{
	"", "{", "\uFEFF{}", `{"value": ["\ud800"]}`, `{"value": null, "value": []}`,
	`{"mimetype": ["A/B", "a/b;c=d"], "valuetransferencoding": ["json", "base64"], "value": [{"n": 1e999}, "/w=="]}`,
	`{"value": ["a"], "cdmigw_group": "g", "cdmigw_headers": [[{"name": "a", "value": "b"}]]}`,
}

func FuzzDocument(f *testing.F) {
	for _, seed := range mutate.Corpus(documentSeeds...) {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if d, err := parseDocument(text, 8); !failed(t, err) {
			if messages, err := d.messages(8); !failed(t, err) {
				checkRoundTrip(t, messages)
			}
		}
	})
}

func FuzzMultipart(f *testing.F) {
	const head = "--b\r\nContent-Type: application/cdmi-queue\r\n\r\n{}\r\n--b\r\n"
	for _, rest := range mutate.Corpus(
		"", "\r\n\xff\r\n--b--", "Content-Transfer-Encoding: base64\r\n\r\n/w==\r\n--b--\r\n", "\r\nx--b--\r\n--b\r\n",
		"Content-Type: text/plain;charset=utf-8\r\nContent-Length: 1\r\nContent-Range: bytes 2-2/3\r\n\r\na\r\n--b--\r\n",
	) {
		f.Add([]byte(head + rest))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		parts, err := parseParts(body, "b", 4)
		if failed(t, err) {
			return
		}
		if len(parts) == 0 || len(parts) > 5 || !bytes.Contains(body, []byte("\n--b--")) {
			t.Fatalf("got %d parts", len(parts))
		}
		d := document{parts: parts[1:]}
		if messages, err := d.messages(4); !failed(t, err) {
			checkRoundTrip(t, messages)
		}
		_, err = d.dataChange(utf8Encoding, nil)
		failed(t, err)
	})
}

func FuzzSerializedQueue(f *testing.F) {
	for _, seed := range mutate.Corpus(append([]string{
		`{"objectType": "application/cdmi-queue", "queueValues": "4-5", "value": ["a", "b"]}`,
		`{"queueValues": "4-4", "value": ["a", "b"]}`,
		`{"queueValues": "0-99999999999999999999", "value": ["a"]}`,
	}, documentSeeds...)...) {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		d, err := parseDocument(text, 8)
		if failed(t, err) {
			return
		}
		messages, span, err := d.serializedValues(8)
		if failed(t, err) {
			return
		}
		if span != nil && (span.Last >= maxDesignator || uint64(len(messages)) > span.Last-span.First+1) {
			t.Fatalf("%d values have the designators %v", len(messages), span)
		}
		checkRoundTrip(t, messages)
	})
}
