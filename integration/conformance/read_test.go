package conformance_test

import (
	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

const first, second = "First Enqueued Value", "Second Enqueued Value"

var readChecks = []check{
	{"a read gives the oldest value, last", "queue/cdmi_read_value", func(f *fixture) {
		f.queue("/q", "gone", first, second)
		f.Delete("/q?value").Want(204)
		r := f.Get("/q", "Accept: "+rig.QueueType).Want(200,
			`"queueValues":"1-2","mimetype":["text/plain"],"valuetransferencoding":["utf-8"],"valuerange":["0-19"],"value":["`+first+`"]}`)
		f.hasFields(r.Body, placedFields+" queueValues mimetype valuetransferencoding valuerange value")
		f.same("Content-Type", r.Header.Get("Content-Type"), rig.QueueType)
		f.same("a second read", f.Get("/q").Body, r.Body)
	}},
	{"a read gives only the fields asked for", "", func(f *fixture) {
		f.queue("/q", first, second)
		f.reads("/q?value", `{"value": ["`+first+`"]}`)
		f.reads("/q?value;queueValues", `{"queueValues": "0-1", "value": ["`+first+`"]}`)
		f.reads("/q?percentComplete;completionStatus", `{"completionStatus": "Complete", "percentComplete": "100"}`)
		two := `{"mimetype": ["text/plain", "text/plain"], "valuerange": ["0-19", "0-20"], "value": ["` + first + `", "` + second + `"]}`
		for _, version := range []string{v11, v20} {
			for _, query := range []string{"mimetype;valuerange;values:2", "values=2&valuerange&mimetype", "mimetype;valuerange&values%3A99"} {
				f.reads("/q?"+query, two, version)
			}
		}
		f.reads("/q?values:99999999999999999999999", `{"value": ["`+first+`", "`+second+`"]}`)
		f.reads("/q?values:0", `{}`)
	}},
	{"an empty queue has no value fields", "", func(f *fixture) {
		f.queue("/q")
		f.reads("/q?queueValues;mimetype;valuetransferencoding;valuerange;values:5", `{"queueValues": ""}`)
	}},
	{"a byte range is of the oldest value, in base64", "", func(f *fixture) {
		f.queue("/q", first, "", "é")
		f.reads("/q?value:0-4", `{"value": ["Rmlyc3Q="]}`)
		f.reads("/q?value=0-4&valuetransferencoding", `{"valuetransferencoding": ["base64"], "value": ["Rmlyc3Q="]}`)
		for _, span := range []string{"15-999", "15-", "-5"} {
			f.reads("/q?valuerange;value:"+span, `{"valuerange": ["15-19"], "value": ["`+encoded("Value")+`"]}`)
		}
		f.reads("/q?valuerange;value:50-60", `{"valuerange": [""], "value": [""]}`)
		f.Delete("/q?value").Want(204)
		f.reads("/q?valuerange;value", `{"valuerange": [""], "value": [""]}`)
		f.Delete("/q?value").Want(204)
		f.reads("/q?value:0-0", `{"value": ["ww=="]}`)
	}},
	{"metadata is read by prefix", "", func(f *fixture) {
		f.Put("/q", `{"metadata": {"ab": "1", "ac": "2", "b": "3", "x;y&z=": "4", "p+q": "5"}}`).Want(201)
		f.reads("/q?metadata:a", `{"metadata": {"ab": "1", "ac": "2"}}`)
		f.reads("/q?metadata=ab&metadata=b", `{"metadata": {"ab": "1", "b": "3"}}`)
		f.reads("/q?metadata:x%3By%26z%3D;metadata:p+", `{"metadata": {"p+q": "5", "x;y&z=": "4"}}`)
		f.reads("/q?metadata:none", `{"metadata": {}}`)
	}},
	{"a bad query is refused", "", func(f *fixture) {
		f.queue("/q")
		for query, cause := range map[string]string{
			"valeu": "no field", "values": "count", "values:x": "count", "values:0-1": "count", "value:4-0": "range",
			"value:0-1;values:2": "cannot go with", "objectID:1": "no argument", "metadata:%zz": "escape", "children": "no field",
		} {
			f.refused(f.Get("/q?"+query), 400, cause)
		}
	}},
	{"a multipart read has the raw values after the JSON", "cdmi_multipart_mime", func(f *fixture) {
		f.queue("/q")
		f.Post("/q", `{"mimetype": ["image/png", "text/plain"], "valuetransferencoding": ["base64", "utf-8"], "value": ["/wAK", "b"]}`).Want(204)
		types, bodies := f.partsOf(f.Get("/q", "Accept: multipart/mixed"))
		rig.Equal(f.t, "the types", types, []string{rig.QueueType, "image/png"})
		f.hasFields(bodies[0], placedFields+" queueValues mimetype valuetransferencoding valuerange")
		_, bodies = f.partsOf(f.Get("/q?valuerange;values:9", "Accept: multipart/mixed"))
		rig.Equal(f.t, "the parts", bodies, []string{`{"valuerange":["0-2","0-0"]}` + "\n", "\xff\x00\n", "b"})
		_, bodies = f.partsOf(f.Get("/q?value:1-1", "Accept: multipart/mixed"))
		rig.Equal(f.t, "the range", bodies[1:], []string{"\x00"})
	}},
	{"a foreign message gets a media type, and keeps its headers", "", func(f *fixture) {
		if f.backend != rig.Rabbit {
			f.queue("/q")
			f.Post("/q", `{"value": ["a"], "cdmigw_headers": [[{"name": "tenant", "value": "x"}]]}`).Want(204)
			f.reads("/q?cdmigw_headers", `{"cdmigw_headers": [[{"name": "tenant", "value": "x"}]]}`)
			return
		}
		f.publishNatively("/q", amqp.Publishing{Body: []byte("text")}, amqp.Publishing{Body: []byte{0xff}},
			amqp.Publishing{Body: []byte("{}"), ContentType: "application/json"})
		f.reads("/q?mimetype;values:3", `{"mimetype": ["text/plain", "application/octet-stream", "application/json"], "value": ["text", "/w==", "{}"]}`)
	}},
}

// publishNatively makes a queue on RabbitMQ, and fills it through the broker's own client.
func (f *fixture) publishNatively(path string, messages ...amqp.Publishing) {
	f.t.Helper()
	name := f.CreateOn(rig.Rabbit, path).Item("cdmigw_broker_queue")
	channel := rig.Shared(f.t, rig.Rabbit).AMQP(f.t)
	for _, m := range messages {
		rig.Check(f.t, channel.PublishWithContext(f.t.Context(), "", name, false, false, m))
	}
	testbroker.Eventually(f.t, "the native messages", func() bool { return len(f.Peek(path, len(messages)).Value) == len(messages) })
}
