package conformance_test

import (
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

const described = "?mimetype;valuetransferencoding;cdmigw_headers;values:99"

// source makes the queue /src, with values 1 to 3 of different kinds, and returns how they read.
func (f *fixture) source() (id, values string) {
	id = f.Put("/src", `{"metadata": {"k": "source"}}`).Want(201).Object().ID
	f.Post("/src", `{"value": ["gone", "text", "/wA=", ""], "valuetransferencoding": ["utf-8", "utf-8", "base64", "utf-8"],
		"mimetype": ["a/b", "text/html", "image/png", "text/plain"],
		"cdmigw_headers": [[], [{"name": "a", "value": "b c"}], [{"name": "bytes", "type": "binary", "value": "/w=="}], []]}`).Want(204)
	f.Delete("/src?value").Want(204)
	f.CreateOn(f.other, "/to/")
	return id, f.Get("/src"+described).Want(200, `"b c"`, `"binary"`).Body
}

var transferChecks = []check{
	{"create by copy", "cdmi_object_copy_from_local container/cdmi_copy_queue queue/cdmi_copy_queue", func(f *fixture) {
		id, values := f.source()
		o := f.Put("/to/q", f.from("copy", "/src")).Want(201, `"k":"source"`, `"queueValues":"0-2"`).Object()
		if f.same("the backend", o.Item("cdmigw_backend"), f.other); o.ID == id {
			f.t.Fatal("a copy has the ID of its source")
		}
		f.reads("/to/q"+described, values)
		f.Put("/to/given", f.from("copy", "/src?metadata;value:2-9", `"metadata": {"k2": "given"}`)).Want(201)
		f.reads("/to/given?metadata:k;values:9", `{"metadata": {"k2": "given"}, "value": ["/wA=", ""]}`)
		f.reads("/src"+described, values)
	}},
	{"create by move", "cdmi_object_move_from_local container/cdmi_move_queue queue/cdmi_move_queue", func(f *fixture) {
		id, values := f.source()
		f.Put("/to/kept", f.from("move", "/src")).Want(201, id, `"k":"source"`, `"cdmigw_backend":"`+f.backend+`"`)
		f.Get("/src").Want(404)
		f.Put("/to/q", f.from("move", "/to/kept", `"metadata": {"k2": "given", "cdmigw_backend": "`+f.other+`"}`)).Want(201, id)
		f.reads("/to/q?metadata:k;metadata:cdmigw_backend;queueValues",
			`{"metadata": {"cdmigw_backend": "`+f.other+`", "k2": "given"}, "queueValues": "1-3"}`)
		f.reads("/to/q"+described, values)
		f.reads("/to/?children", `{"children": ["q"]}`)
	}},
	{"create and update by deserializing", "container/cdmi_serialize_queue container/cdmi_deserialize_queue queue/cdmi_modify_deserialize_queue", func(f *fixture) {
		id, values := f.source()
		f.putData("/saved", f.from("serialize", "/src")).Want(201)
		inline := encoded(f.plain().Get("/saved").Want(200).Body)
		if f.Put("/to/twin", naming("deserializevalue", inline, `"metadata": {"k2": "given"}`)).Want(201).Object().ID == id {
			f.t.Fatal("two queues have one ID")
		}
		f.refused(f.Put("/to/twin", f.from("deserialize", "/saved")), 400, "same object")
		f.reads("/to/twin?metadata:k;queueValues", `{"metadata": {"k2": "given"}, "queueValues": "1-3"}`)
		f.Delete("/src").Want(204)
		f.Put("/to/q", f.from("deserialize", "/saved")).Want(201, id, `"k":"source"`, `"cdmigw_backend":"`+f.other+`"`)
		f.reads("/to/q"+described, values)
		f.Put("/to/q", f.from("deserialize", "/saved")).Want(204)
		f.Put("/to/q", naming("deserializevalue", inline)).Want(204)
		f.WantQueue("/to/q", "1-9", slices.Repeat([]string{"text", "\xff\x00", ""}, 3)...)
	}},
	{"enqueue by copy and by move", "", func(f *fixture) {
		_, values := f.source()
		f.Create("/to/q")
		f.Post("/to/q", f.from("copy", "/src?values:2")).Want(204)
		f.WantQueue("/to/q", "0-1", "text", "\xff\x00")
		f.Delete("/to/q?values:2").Want(204)
		f.reads("/src"+described, values)
		for range 2 {
			f.Post("/to/q", f.from("move", "/src?values:20"), asObject).Want(204)
			f.reads("/to/q"+described, values)
			f.WantQueue("/src", "")
		}
	}},
	{"update by a move of a range", "", func(f *fixture) {
		f.queue("/src", rig.Numbered(0, 18)...)
		f.CreateOn(f.other, "/q")
		f.refused(f.Put("/q", f.from("move", "/src?value:10-15", `"metadata": {"cdmi_new": "1"}`)), 400, "reserved")
		for range 2 {
			f.Put("/q", f.from("move", "/src?value:10-15")).Want(204)
			f.WantQueue("/q", "0-5", rig.Numbered(10, 6)...)
			f.WantQueue("/src", "0-17", append(rig.Numbered(0, 10), "v16", "v17")...)
		}
	}},
	{"opposite moves at once lose nothing", "", func(f *fixture) {
		f.queue("/a", rig.Numbered(0, 8)...)
		f.CreateOn(f.other, "/b")
		f.Enqueue("/b", rig.Numbered(8, 8)...)
		names := []string{"/a", "/b"}
		statuses := together(8, func(i int) (rig.Response, error) {
			return f.Try("POST", names[i%2], f.from("move", names[1-i%2]+"?values:2"), asObject)
		})
		rig.Equal(f.t, "the statuses", statuses, slices.Repeat([]int{204}, 8))
		f.WantQueue("/a", "8-15", rig.Numbered(8, 8)...)
		f.WantQueue("/b", "8-15", rig.Numbered(0, 8)...)
	}},
	{"native headers of any type are kept", "", func(f *fixture) {
		f.publishNatively("/native", amqp.Publishing{Body: []byte("a"), CorrelationId: "c-1", Headers: amqp.Table{
			"count": int64(7), "ok": true, "raw": []byte{0xff}, "nested": amqp.Table{"list": []any{"x", 1.5}}, "odd name": "é\n",
		}})
		want := f.Get("/native"+described).Want(200, "c-1", "nested", "odd name").Body
		f.Put("/copy", f.from("copy", "/native")).Want(201)
		f.CreateOn(f.other, "/q")
		f.Post("/q", f.from("move", "/copy")).Want(204)
		rig.Equal(f.t, "the headers", f.headersIn(f.Get("/q"+described).Want(200).Body), f.headersIn(want))
	}},
}

// headersIn returns the headers of the first value in a body. Brokers keep them in no order.
func (f *fixture) headersIn(body string) (headers []string) {
	var o struct {
		Headers [][]jsontext.Value `json:"cdmigw_headers"`
	}
	rig.Check(f.t, json.Unmarshal([]byte(body), &o))
	for _, header := range o.Headers[0] {
		headers = append(headers, string(header))
	}
	return slices.Sorted(slices.Values(headers))
}
