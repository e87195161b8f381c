package sqs_test

import (
	"reflect"
	"strconv"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/sqs/types"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/adapters/sqs"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

type attributeMap = map[string]types.MessageAttributeValue

// Native consumers read this form, and messages that wait in queues have it.
func TestNativeForm(t *testing.T) {
	r := newRig(t, testbroker.Fauxqs(t).URL, sqs.Options{})
	ref := r.own()
	q := r.open(ref)
	for _, c := range []struct {
		message    adapters.Message
		body       string
		attributes attributeMap
	}{
		{adapters.Message{Body: []byte("bare")}, "bare", nil},
		{adapters.Message{}, "(empty)", attributeMap{"cdmigw-body": text("String", "empty")}},
		{
			adapters.Message{ID: "a-1", Body: []byte{0}, MediaType: "a/b", Encoding: "base64", Group: "g", Headers: []adapters.Header{
				{Name: "tag", Value: "1"}, {Name: "tag", Value: "2"}, {Name: "n", Type: "Number", Value: "1.50"},
			}},
			"AA==",
			attributeMap{
				"Content-Type": text("String", "a/b"), "cdmigw-body": text("String", "base64"), "tag": text("String", "1"),
				"cdmigw": text("String", "id=a-1&encoding=base64&group=g&h.tag=2&h.n:Number=1.50"),
			},
		},
	} {
		r.publish(q, c.message)
		got := r.native.receive(t, ref.Queue)
		if len(got.MessageAttributes) == 0 {
			got.MessageAttributes = nil
		}
		if *got.Body != c.body || !reflect.DeepEqual(got.MessageAttributes, c.attributes) || got.Attributes["MessageGroupId"] != "cdmigw" {
			t.Errorf("%q is stored as %q with %v and %v", c.message, *got.Body, got.MessageAttributes, got.Attributes)
		}
	}
}

func TestForeignMessageMovesUnchanged(t *testing.T) {
	r := newRig(t, testbroker.Fauxqs(t).URL, sqs.Options{Group: "fallback"})
	from, to := r.foreign(".fifo", nil), r.foreign(".fifo", nil)
	binary := func(dataType string) types.MessageAttributeValue {
		return types.MessageAttributeValue{DataType: &dataType, BinaryValue: []byte{0, 255}}
	}
	sent := attributeMap{
		"Content-Type": text("String", "text/csv"), "label": text("String.x", "y"), "blob": binary("Binary"), "icon": binary("Binary.gif"),
		"price": text("Number", "-0.25"), "count": text("Number.java.lang.Long", "1200"),
	}
	for len(sent) < 10 {
		sent["a"+strconv.Itoa(len(sent))] = text("String", "v")
	}
	r.native.send(t, from.Queue, "tenant-1", "body", sent)
	r.native.send(t, from.Queue, "fallback", "body", attributeMap{"contentType": text("String", "application/json")})

	byGroup := map[string]adapters.Message{}
	for _, d := range r.hold(r.open(from), 2) {
		byGroup[d.Group] = d.Message
	}
	if byGroup["tenant-1"].MediaType != "text/csv" || byGroup[""].MediaType != "application/json" {
		t.Fatalf("received %q", byGroup)
	}
	target := r.open(to)
	r.publish(target, byGroup["tenant-1"])
	if got := r.native.receive(t, to.Queue); !reflect.DeepEqual(got.MessageAttributes, sent) || got.Attributes["MessageGroupId"] != "tenant-1" {
		t.Errorf("it arrived with %v and %v", got.MessageAttributes, got.Attributes)
	}
	r.publish(target, byGroup[""])
	if got := r.native.receive(t, to.Queue); got.MessageAttributes["contentType"].StringValue == nil || got.Attributes["MessageGroupId"] != "fallback" {
		t.Errorf("it arrived with %v and %v", got.MessageAttributes, got.Attributes)
	}
}

func TestStandardQueue(t *testing.T) {
	for _, emulator := range []*testbroker.Broker{testbroker.Fauxqs(t), testbroker.LocalSQS(t)} {
		r := newRig(t, emulator.URL, sqs.Options{})
		q := r.open(r.foreign("", nil))
		want := adapters.Message{ID: "a", Body: []byte{0}, Group: "orders"}
		r.publish(q, want)
		r.check(q.Release(t.Context(), receipts(r.hold(q, 1))))
		got := r.hold(q, 1)[0]
		if !reflect.DeepEqual(got.Message, want) || !got.Redelivered || !got.Unique || got.Stored.IsZero() || q.Traits().HoldsBlock {
			t.Errorf("got %+v from a queue with %+v", got, q.Traits())
		}
	}
}
