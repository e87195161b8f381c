package drivertest

import (
	"bytes"
	"errors"
	"slices"
	"sort"
	"strings"

	"github.com/cdmigw/cdmigw/adapters"
)

var messageCases = []testCase{
	{"Order", order},
	{"Bodies", bodies},
	{"Fields", fields},
	{"Headers", headers},
	{"NativeConsumer", nativeConsumer},
	{"NativeProducer", nativeProducer},
	{"MalformedStamps", malformedStamps},
	{"SizeLimit", sizeLimit},
	{"LargeBatch", largeBatch},
}

func (f *fixture) roundTrip(messages []adapters.Message) {
	f.Helper()
	q := f.open()
	for _, m := range messages {
		if err := errors.Join(f.driver.Check(m), q.Check(m)); err != nil {
			f.Fatalf("Check(%.200q): %v", m, err)
		}
	}
	f.publish(q, messages...)
	f.wantOnly(q, messages...)
}

func order(f *fixture) {
	q, messages := f.open(), numbered(125)
	f.publish(q)
	f.publish(q, messages[0])
	f.publish(q, messages[1:]...)
	f.wantOnly(q, messages...)
}

func bodies(f *fixture) {
	var messages []adapters.Message
	for _, body := range []string{
		"", "", "twin", "twin", "-", " ", "\r\n", " padded\t", "\x00", "\x1b[0m", "\x7f", "\ufffe", "\uffff", "\ufffd",
		"\xed\xa0\x80", "\xff\xfe", "日本語", `<a b="c">&amp;</a>`, "dHdpbg==", "NATS/1.0\r\n\r\n", string(everyByte()),
	} {
		bare := adapters.Message{Body: []byte(body)}
		messages = append(messages, message(body), bare)
	}
	if !f.harness.Quirks.BasicPlaneOnly {
		messages = append(messages, message("🙂"))
	}
	f.roundTrip(messages)
}

func fields(f *fixture) {
	var messages []adapters.Message
	add := func(change func(*adapters.Message)) {
		m := message("body")
		change(&m)
		messages = append(messages, m)
	}
	for _, id := range []string{"", "", "0", "-", "a-1"} {
		add(func(m *adapters.Message) { m.ID = id })
	}
	for _, encoding := range []string{"", "utf-8", "base64", "json"} {
		add(func(m *adapters.Message) { m.Encoding = encoding })
	}
	for _, odd := range []string{
		"", `text/plain; charset="utf-8"`, " padded ", "a\r\nb: c", "\x00\xff", "тип", "50%25", strings.Repeat("x", 300),
	} {
		add(func(m *adapters.Message) { m.MediaType = odd })
	}
	add(func(m *adapters.Message) {
		m.MediaType, m.Headers = "", []adapters.Header{{Name: "Content-Type", Value: "a/b"}, {Name: "contentType", Value: "c/d"}}
	})
	f.roundTrip(messages)
	f.closeHandles()

	// One at a time, since a broker need not keep the order between groups.
	q := f.open()
	for _, group := range []string{"orders", "cdmigw", "a&b=c%20", "two words\r\n", strings.Repeat("g", 200)} {
		m := message("grouped")
		m.Group = group
		f.publish(q, m)
		if log, ok := q.(adapters.Log); ok {
			f.must(log.Trim(f.ctx, f.state(log).Last-1))
		}
		f.wantMessages(f.take(q, 1), []adapters.Message{m})
	}
}

func headers(f *fixture) {
	var messages []adapters.Message
	for _, set := range awkwardHeaders() {
		stamped := message("body")
		stamped.Headers = set
		messages = append(messages, stamped, adapters.Message{Body: []byte{0}, Headers: set})
	}
	f.roundTrip(messages)
}

func nativeConsumer(f *fixture) {
	q, m := f.open(), message(`{"größe": "<1 & 2>"}`+"\n")
	m.Headers = []adapters.Header{{Name: "trace-id", Value: "abc 123"}, {Name: "odd name\n", Value: "x"}}
	f.publish(q, m)
	f.must(f.close(q))
	got := f.harness.Read(f.T, f.ref.Queue)
	if !bytes.Equal(got.Body, m.Body) || got.Headers["trace-id"] != "abc 123" {
		f.Errorf("a native consumer got %q, want the plain body and trace-id", got)
	}
}

func nativeProducer(f *fixture) {
	for range 2 {
		f.harness.Publish(f.T, f.ref.Queue, Native{Body: []byte("twin"), Headers: map[string]string{"trace-id": "abc"}})
	}
	want := adapters.Message{Body: []byte("twin"), Headers: []adapters.Header{{Name: "trace-id", Value: "abc"}}}
	got := f.take(f.open(), 2)
	for i := range got {
		got[i].Group = "" // The native producer may have had to choose one.
	}
	f.wantMessages(got, []adapters.Message{want, want})
}

func malformedStamps(f *fixture) {
	const body = "not base64!"
	values := []string{"%zz", "base64!", "Not An ID", strings.Repeat("a", 200), "id=NOT%20VALID&encoding=rot13"}
	for _, value := range values {
		stamps := map[string]string{}
		for _, suffix := range []string{"", "-id", "-encoding", "-group", "-headers", "-body", "-overflow"} {
			stamps["cdmigw"+suffix] = value
		}
		f.harness.Publish(f.T, f.ref.Queue, Native{Body: []byte(body), Headers: stamps})
	}
	f.harness.Publish(f.T, f.ref.Queue, Native{Body: []byte(body), Headers: map[string]string{"cdmigw-body": "base64"}})
	f.harness.Publish(f.T, f.ref.Queue, Native{Body: []byte(body), Headers: map[string]string{"cdmigw-body": "empty"}})
	for _, m := range f.take(f.open(), len(values)+2) {
		if string(m.Body) != body || m.ID != "" || m.Encoding != "" {
			f.Errorf("got %q, want the body untouched, with no ID or encoding", m)
		}
	}
}

func sizeLimit(f *fixture) {
	limit := f.harness.SizeLimit
	if limit == 0 {
		f.Skip("the driver cannot know this broker's size limit")
	}
	for _, filler := range []byte{'a', 0} {
		body := bytes.Repeat([]byte{filler}, limit+1)
		sized := func(size int) adapters.Message {
			m := message("")
			m.Body, m.Headers = body[:size], []adapters.Header{{Name: "odd name", Value: strings.Repeat("h", 300)}}
			return m
		}
		q := f.open()
		largest := sort.Search(limit+1, func(size int) bool { return q.Check(sized(size)) != nil }) - 1
		// Base64, which a broker may need for binary, leaves three quarters.
		if room := map[byte]int{'a': limit, 0: limit / 4 * 3}[filler]; largest < room-2048 {
			f.Fatalf("Check allows %d bytes of %q where the broker takes %d", largest, filler, limit)
		}
		f.wantError("Check", q.Check(sized(largest+1)), adapters.ErrTooLarge)
		f.wantError("Driver.Check", f.driver.Check(sized(limit+1)), adapters.ErrTooLarge)
		unstamped := sized(largest + 1)
		unstamped.ID = ""
		f.wantError("Check without an ID", q.Check(unstamped), adapters.ErrTooLarge)

		batch := []adapters.Message{sized(largest), sized(limit + 1), message("after")}
		n, err := q.Publish(f.ctx, batch)
		f.wantError("Publish", err, adapters.ErrTooLarge)
		if n != 1 {
			f.Fatalf("Publish confirmed %d messages, want the one that fits: %v", n, err)
		}
		f.wantOnly(q, batch[0])
		if log, ok := q.(adapters.Log); ok {
			f.must(log.Trim(f.ctx, f.state(log).Last))
		}
		f.must(f.close(q))
	}
}

// largeBatch is more than one request to a broker can carry.
func largeBatch(f *fixture) {
	messages := numbered(7)
	for i := range messages {
		messages[i].Body = slices.Repeat(messages[i].Body, 20_000)
	}
	f.roundTrip(messages)
}
