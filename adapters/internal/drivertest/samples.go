package drivertest

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cdmigw/cdmigw/adapters"
)

// message returns a text message with a fresh ID of the greatest length.
func message(body string) adapters.Message {
	id := strings.ToLower(rand.Text() + "-" + rand.Text())[:adapters.MaxIDLength]
	return adapters.Message{ID: id, Body: []byte(body), MediaType: "text/plain", Encoding: "utf-8"}
}

func numbered(count int) []adapters.Message {
	messages := make([]adapters.Message, count)
	for i := range messages {
		messages[i] = message(fmt.Sprintf("value %04d", i))
	}
	return messages
}

func everyByte() []byte {
	all := make([]byte, 256)
	for i := range all {
		all[i] = byte(i)
	}
	return all
}

// awkwardHeaders are sets that one broker can deliver and another cannot hold.
func awkwardHeaders() [][]adapters.Header {
	text := func(pairs ...string) (headers []adapters.Header) {
		for pair := range slices.Chunk(pairs, 2) {
			headers = append(headers, adapters.Header{Name: pair[0], Value: pair[1]})
		}
		return headers
	}
	many := func(count int) (headers []adapters.Header) {
		for i := range count {
			headers = append(headers, text("h"+strconv.Itoa(i), strconv.Itoa(i))...)
		}
		return headers
	}
	sets := [][]adapters.Header{
		text("trace", "abc", "Trace", "def", "TRACE", "ghi"),
		text("tag", "b", "other", "x", "tag", "a", "tag", "b"),
		text("tag", "", "tag", "plain", "tag", "line\nbreak", "tag", "last"),
		text("empty", "", "space", " ", "padded", " a ", "tab", "\ta\t"),
		text("crlf", "a\r\nInjected: b", "nul", "a\x00b", "latin1", "caf\xe9", "script", "日本語", "nonchar", "\uffff"),
		text("", "no name", "two words", "a", "co:lon", "b", "ключ", "c", "a\r\nb", "d", "\xff", "e"),
		text(".dot", "a", "dot.", "b", "do..ts", "c", "%41", "d", "a=b&c", "e", strings.Repeat("n", 300), "f"),
		text("long", strings.Repeat("v", 5000)),
		many(7), many(8), many(9), many(10), many(11), many(30),
		{{Name: "blob", Type: "binary", Value: "AAH/"}, {Name: "none", Type: "binary"}},
		{{Name: "bad", Type: "binary", Value: "not base64!"}, {Name: "loose", Type: "binary", Value: "AB=="}},
		{{Name: "n", Value: "1"}, {Name: "n", Type: "binary", Value: "AQ=="}, {Name: "n", Value: "2"}},
	}
	// Types that a driver knows, with values that it may normalise or fail to parse.
	for _, kind := range []string{
		"unheard of", "String", "String.x", "Number", "Number.int", "Binary", "Binary.gif",
		"int32", "int64", "float64", "bool", "timestamp", "table", "property",
	} {
		sets = append(sets, []adapters.Header{
			{Name: "a", Type: kind, Value: "42"}, {Name: "b", Type: kind, Value: "007.50"},
			{Name: "c", Type: kind, Value: "word"}, {Name: "d", Type: kind},
		})
	}
	// Names that a broker acts on or that a driver uses. Each comes twice, so that
	// a broker that deduplicates by one of them would drop a message.
	for _, name := range []string{
		"Nats-Msg-Id", "nats-msg-id", "Nats-Expected-Stream", "Nats-Expected-Last-Sequence", "Nats-Rollup",
		"Nats-TTL", "Nats-Batch-Id", "Nats-Sequence", "Nats-Stream", "Status", "Description",
		"CC", "BCC", "x-death", "x-delivery-count", "AWS.x", "amazon.x", "AWSTraceHeader",
		"Content-Type", "content-type", "contentType", "cdmigw", "cdmigw-id", "Cdmigw-Id",
		"cdmigw-body", "cdmigw-encoding", "cdmigw-group", "cdmigw-headers",
	} {
		sets = append(sets, text(name, "all"), text(name, "all"))
	}
	return sets
}

func receipts(deliveries []adapters.Delivery) (all []adapters.Receipt) {
	for _, d := range deliveries {
		all = append(all, d.Receipt)
	}
	return all
}

func delivered(deliveries []adapters.Delivery) (messages []adapters.Message) {
	for _, d := range deliveries {
		messages = append(messages, d.Message)
	}
	return messages
}

func (f *fixture) wantMessages(got, want []adapters.Message) {
	f.Helper()
	if len(got) != len(want) {
		f.Fatalf("got %d messages, want %d", len(got), len(want))
	}
	for i := range want {
		if !equal(got[i], want[i]) {
			f.Fatalf("message %d:\n got %.200q\nwant %.200q", i, got[i], want[i])
		}
	}
}

// equal allows any order of names, but not of the values under one name.
func equal(a, b adapters.Message) bool {
	sorted := func(headers []adapters.Header) []adapters.Header {
		return slices.SortedStableFunc(slices.Values(headers), func(x, y adapters.Header) int {
			return strings.Compare(x.Name, y.Name)
		})
	}
	return a.ID == b.ID && bytes.Equal(a.Body, b.Body) && a.MediaType == b.MediaType &&
		a.Encoding == b.Encoding && a.Group == b.Group && slices.Equal(sorted(a.Headers), sorted(b.Headers))
}
