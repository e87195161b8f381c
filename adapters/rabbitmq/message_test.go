package rabbitmq

import (
	"cmp"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func nested(depth int) any {
	if depth == 0 {
		return `"quoted"`
	}
	return amqp.Table{"in": nested(depth - 1)}
}

func everyType() amqp.Table {
	return amqp.Table{
		"text": "Grüße", "empty": "", "latin-1": "Gr\xfc\xdfe", "bytes": []byte{0, 255}, "void": nil, "yes": true,
		"int8": int8(-8), "int16": int16(-16), "int32": int32(-32), "int64": int64(math.MinInt64),
		"uint8": uint8(255), "uint16": uint16(65535), "uint32": uint32(math.MaxUint32),
		"float32": float32(0.1), "float64": 1e-300, "decimal": amqp.Decimal{Scale: 2, Value: -1995},
		"time": time.Unix(1700000000, 0), "array": []any{"a", int32(1), []any{nil}},
		"table": amqp.Table{"\xff": []byte{1}, "": amqp.Table{}}, "deep": nested(maxDepth),
		"\xfe": "a name that is not UTF-8", "amqp.type": "a header, not the property",
	}
}

func TestNativeHeadersAndPropertiesGoBackUnchanged(t *testing.T) {
	forEachType(t, func(t *testing.T, queueType string) {
		url := testbroker.RabbitMQ(t).URL
		native := connect(t, url)
		name := native.declare(amqp.Table{"x-queue-type": queueType})
		q := open(t, newDriver(t, Options{URL: url}), foreign(name))
		want := amqp.Publishing{
			Headers: everyType(), ContentType: "text/plain", ContentEncoding: "gzip", DeliveryMode: amqp.Persistent,
			Priority: 3, CorrelationId: "\xff\x00", ReplyTo: "replies", MessageId: "m-1",
			Timestamp: time.Unix(1700000001, 0), AppId: "shop", Body: []byte("body"),
		}
		native.publish(name, want)
		held := receive(t, q, 1)[0]
		if held.BrokerID != "m-1" || held.Unique {
			t.Errorf("BrokerID = %q, Unique = %v", held.BrokerID, held.Unique)
		}
		publish(t, q, held.Message)

		d := native.get(name)
		delete(d.Headers, "x-delivery-count")
		got := amqp.Publishing{
			Headers: d.Headers, ContentType: d.ContentType, ContentEncoding: d.ContentEncoding, DeliveryMode: d.DeliveryMode,
			Priority: d.Priority, CorrelationId: d.CorrelationId, ReplyTo: d.ReplyTo, MessageId: d.MessageId,
			Timestamp: d.Timestamp, Type: d.Type, AppId: d.AppId, Body: d.Body,
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got  %#v\nwant %#v", got, want)
		}
	})
}

func wantHeaders(t *testing.T, got, want []adapters.Header) {
	t.Helper()
	byName := func(a, b adapters.Header) int { return cmp.Compare(a.Name, b.Name) }
	slices.SortStableFunc(got, byName)
	slices.SortStableFunc(want, byName)
	if !slices.Equal(got, want) {
		t.Errorf("headers = %q\nwant      %q", got, want)
	}
}

func TestHarmfulHeadersArePacked(t *testing.T) {
	url := testbroker.RabbitMQ(t).URL
	native := connect(t, url)
	q, name := create(t, newDriver(t, Options{URL: url}))
	m := adapters.Message{Headers: []adapters.Header{
		toHeader("CC", []any{"other"}), {Name: "BCC", Value: "other"}, {Name: "x-death", Value: "text"},
		{Name: propertyUserID, Value: "someone"}, {Name: propertyExpiration, Value: "0"},
		{Name: propertyPriority, Value: "007"}, {Name: "amqp.reply-to", Value: strings.Repeat("r", 256)},
		{Name: headerID, Value: "abc"}, {Name: "x-delivery-count", Type: "amqp.int64", Value: "7"},
		toHeader("x-deep", nested(maxDepth+1)),
		{Name: "x-range", Type: "amqp.int8", Value: "300"}, toHeader("x-nan", math.NaN()),
		{Name: "twice", Value: "first"}, {Name: "twice", Value: "second"}, {Name: "price", Type: "Number", Value: "1.50"},
	}}
	publish(t, q, m, m)

	d := native.get(name)
	delete(d.Headers, "x-delivery-count")
	delete(d.Headers, headerPacked)
	if want := (amqp.Table{"twice": "first", "price": "1.50"}); !reflect.DeepEqual(d.Headers, want) {
		t.Errorf("a native consumer sees %q, want %q", d.Headers, want)
	}
	if properties := propertyHeaders(&d); len(properties) > 0 {
		t.Errorf("a native consumer sees the properties %q", properties)
	}
	wantHeaders(t, receive(t, q, 1)[0].Headers, m.Headers)
}

func TestDirectReplyToIsPacked(t *testing.T) {
	q, _ := create(t, newDriver(t, Options{URL: testbroker.RabbitMQ(t).URL}))
	m := adapters.Message{Headers: []adapters.Header{{Name: "amqp.reply-to", Value: "amq.rabbitmq.reply-to"}}}
	publish(t, q, m)
	wantHeaders(t, receive(t, q, 1)[0].Headers, m.Headers)
}

func TestPriorityIsPackedWhereItWouldReorder(t *testing.T) {
	headers := []adapters.Header{{Name: propertyPriority, Value: "9"}}
	p, err := encode(adapters.Message{Headers: headers}, true)
	if err != nil || p.Priority != 0 {
		t.Fatalf("priority = %d, %v", p.Priority, err)
	}
	wantHeaders(t, decode(&amqp.Delivery{Headers: p.Headers}).Headers, headers)
}

func TestMalformedOwnHeadersAreOrdinary(t *testing.T) {
	m := decode(&amqp.Delivery{Headers: amqp.Table{
		headerID: "Not an ID", headerEncoding: "rot13", headerGroup: int32(1), headerPacked: "%", headerMediaType: "a/b",
	}})
	if m.ID+m.Encoding+m.Group+m.MediaType != "" {
		t.Errorf("fields were set: %q", m)
	}
	wantHeaders(t, m.Headers, []adapters.Header{
		{Name: headerID, Value: "Not an ID"}, {Name: headerEncoding, Value: "rot13"}, {Name: headerPacked, Value: "%"},
		{Name: headerGroup, Type: "amqp.int32", Value: "1"}, {Name: headerMediaType, Value: "a/b"},
	})
}

func TestLargestHeadersSurviveRedelivery(t *testing.T) {
	q, _ := create(t, newDriver(t, Options{URL: testbroker.RabbitMQ(t).URL}))
	withHeader := func(size int) adapters.Message {
		return adapters.Message{
			ID:      strings.Repeat("i", adapters.MaxIDLength),
			Headers: []adapters.Header{{Name: "h", Value: strings.Repeat("v", size)}},
		}
	}
	size := defaultFrameBytes
	wantError(t, q.Check(withHeader(size)), adapters.ErrTooLarge)
	for q.Check(withHeader(size)) != nil {
		size--
	}
	publish(t, q, withHeader(size))
	check(t, q.Release(t.Context(), receipts(receive(t, q, 1))))
	wantHeaders(t, receive(t, q, 1)[0].Headers, withHeader(size).Headers)
}
